"""The market and dispatch controller gridnash, from Python.

    with gridnash.start("scenario.toml") as daemon:
        dispatch = daemon.plan(demand, batteries, prices=my_market)

The modules `pandapower`, `mosaik`, `helics`, `opendss`, `gridlabd` and `fmi` each need the extra of the same name.
"""

from gridnash._errors import (
    GridnashError,
    GridnashWarning,
    InputError,
    RefusedError,
    SimulationError,
    StartError,
    UnreachableError,
)
from gridnash._sweep import sweep
from gridnash.client.daemon import connect, start
from gridnash.client.history import History
from gridnash.client.measure import Measure
from gridnash.client.quote import Quote
from gridnash.client.results import (
    BatterySetpoints,
    DeviceNames,
    Dispatch,
    FlexibleLoadSetpoints,
    HeatPumpSetpoints,
    Info,
    LimitState,
    PowerSetpoints,
    Probe,
    Setpoints,
    VehicleSetpoints,
)
from gridnash.client.run import Client, Market

__all__ = [
    "BatterySetpoints",
    "Client",
    "DeviceNames",
    "Dispatch",
    "FlexibleLoadSetpoints",
    "GridnashError",
    "GridnashWarning",
    "HeatPumpSetpoints",
    "History",
    "Info",
    "InputError",
    "LimitState",
    "Market",
    "Measure",
    "PowerSetpoints",
    "Probe",
    "Quote",
    "RefusedError",
    "Setpoints",
    "SimulationError",
    "StartError",
    "UnreachableError",
    "VehicleSetpoints",
    "connect",
    "start",
    "sweep",
]

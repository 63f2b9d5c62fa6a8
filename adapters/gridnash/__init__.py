"""The market and dispatch controller gridnash, from Python.

    with gridnash.start("scenario.toml") as daemon:
        for demand in my_simulation:
            step = daemon.step(demand, prices=my_market)
    daemon.history.write("results")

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
from gridnash.client.measure import Linearised, Measure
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
    Step,
    StepProbe,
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
    "Linearised",
    "Measure",
    "PowerSetpoints",
    "Probe",
    "Quote",
    "RefusedError",
    "Setpoints",
    "SimulationError",
    "StartError",
    "Step",
    "StepProbe",
    "UnreachableError",
    "VehicleSetpoints",
    "connect",
    "start",
    "sweep",
]

"""The closed loop around a circuit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gridnash.client.devices import Device, check_wiring, devices_of
from gridnash.client.history import History, Row
from gridnash.client.inputs import ByDevice
from gridnash.client.results import WATTS
from gridnash.client.run import Client, Market
from gridnash.client.times import Time
from gridnash.loop.loop import Forecast, Loop
from gridnash.loop.tracking import PURCHASE_TOLERANCE
from gridnash.opendss._circuit import Circuit, class_of, failing_as
from gridnash.opendss._limits import CircuitLimits
from gridnash.opendss._meter import Meter

_CLASSES = {
    "generators": ["generator"],
    "renewables": ["pvsystem", "generator"],
    "batteries": ["storage"],
    "vehicles": ["storage", "load"],
    "heat_pumps": ["load"],
    "flexible_loads": ["load"],
}

_ADVICE = {
    "storage": "check its ratings and voltage range, and that it has the scenario's values; OpenDSS assumes "
    "%Reserve=20, %EffCharge=90, %EffDischarge=90 and %IdlingkW=1",
    "pvsystem": "in weak sun a PVSystem gives nothing unless you set %CutIn=0 and %CutOut=0, which are 20 by default; "
    "else check its kVA and voltage range, and that the forecast is no more than its Pmpp, irradiance and shape give",
    "generator": "check its Model, and that its voltage is between Vminpu and Vmaxpu",
    "load": "check that it has Model=1, and that its voltage is between Vminpu and Vmaxpu",
    "": "check that `loads` lists all its loads, and that the forecast fits their shapes, the mode and the clock",
}


@dataclass(frozen=True, kw_only=True)
class Microgrid:
    """Where a microgrid of the scenario is in the circuit. Elements go by their full names, such as `Load.north`."""

    loads: Sequence[str]
    """The loads that are its demand."""
    devices: Mapping[str, str] = field(default_factory=dict)
    """A `Storage` for a battery, a `Generator` for a generator, a `PVSystem` or `Generator` for a renewable, a
    `Storage` or `Load` for a vehicle, and a `Load` for a heat pump or a flexible load."""


class Feeder:
    """Steps a circuit one slot at a time, from where its clock stands. Loads follow their shapes' means.

    Args:
        dss: `opendssdirect.dss` or a `NewContext()` of it, with the circuit loaded.
        demand: The forecast for the whole simulation, a column per microgrid, in the scenario's unit.
        prices: The market.
        renewables: The available power, with the rows of `demand`.
        forecasts: Further series by device and key, such as `{("north", "pump"): {"heat_demand": series}}`.
        measure: Whether to answer for the scenario's limits without factors, named like `Line.l1`, by power flows.
        commit_slots: The slots carried out before planning again.
        start: The time of the first row, if the labels are no times.
        settle: Whether to ask the market for the prices of the measured purchases, and tell the daemon.
        purchase_tolerance: The share of its peak demand by which a microgrid may miss its plan without a warning.
    """

    def __init__(
        self,
        dss: Any,
        client: Client,
        microgrids: Mapping[str, Microgrid],
        demand: Forecast,
        *,
        prices: Market | None = None,
        renewables: ByDevice | None = None,
        forecasts: ByDevice | None = None,
        measure: bool = False,
        commit_slots: int = 1,
        start: Time | None = None,
        settle: bool = True,
        purchase_tolerance: float = PURCHASE_TOLERANCE,
    ) -> None:
        info = client.info
        check_wiring({name: grid.devices for name, grid in microgrids.items()}, info)
        self._loop = Loop(
            client,
            demand,
            renewables=renewables,
            forecasts=forecasts,
            prices=prices,
            measure=self._try if measure else None,
            commit_slots=commit_slots,
            start=start,
            settle=settle,
            purchase_tolerance=purchase_tolerance,
        )
        self._microgrids = dict(microgrids)
        self._devices = {(name, key): at for name, grid in microgrids.items() for key, at in grid.devices.items()}
        self._circuit = Circuit(dss, WATTS[info.power_unit] / WATTS["kW"], info.slot_hours)
        self._dss, self._kinds = dss, devices_of(info)
        self._limits: CircuitLimits | None = None
        self._meter: Meter | None = None
        self._slot = 0
        with failing_as("OpenDSS cannot set the circuit up"):
            for name, grid in microgrids.items():
                for load in grid.loads:
                    self._circuit.claim(load, ["load"], f"{name}.loads")
            for device, element in self._devices.items():
                self._circuit.claim(element, _CLASSES[self._kinds[device].table], ".".join(device))
                self._circuit.take_over(element)

    @property
    def history(self) -> History:
        """The dispatches, and what the circuit did with them."""
        return self._loop.history

    def step(self) -> None:
        """Carries out the next slot, planning first if that is due. The circuit keeps its solution."""
        circuit = self._circuit
        energy = {device: circuit.energy(at) for device, at in self._devices.items() if class_of(at) == "storage"}
        setpoints = self._loop.setpoints(self._slot, energy)
        with failing_as(f"OpenDSS failed in slot {self._loop.index[self._slot]}"), ExitStack() as shedding:
            for device, element in self._devices.items():
                circuit.set_output(element, self._kinds[device].feeds * setpoints[*device, "power"])
            for name, grid in self._microgrids.items():
                if (served := self._loop.tracker.shed_to(setpoints, name)) is not None:
                    shedding.enter_context(circuit.holding(grid.loads, served))
            circuit.solve()
            measured = self._measure()
            self._limits = self._limits or CircuitLimits(self._dss)
            breaches = self._limits.breaches()
            self._drive(setpoints, measured)
        self._slot += 1
        self._loop.record(self._slot - 1, measured, self._advice, breaches)

    def run(self, slots: int | None = None) -> History:
        """Carries out so many slots; by default, all that the forecast has left."""
        for _ in range(len(self._loop.index) - self._slot if slots is None else slots):
            self.step()
        return self.history

    def _try(self, purchases: pd.DataFrame, buses: pd.DataFrame | None = None) -> pd.DataFrame:
        if self._meter is None:
            loads = {name: grid.loads for name, grid in self._microgrids.items()}
            devices = {name: list(grid.devices.values()) for name, grid in self._microgrids.items()}
            self._meter = Meter(self._dss, self._circuit, loads, devices)
        return self._meter.measure(self._loop.demand.iloc[self._slot :], purchases, buses)

    def _measure(self) -> Row:
        measured: Row = {}
        for name, grid in self._microgrids.items():
            measured[name, "", "purchase"] = -sum(map(self._circuit.output, [*grid.loads, *grid.devices.values()]))
            for device, element in grid.devices.items():
                measured[name, device, "power"] = self._kinds[name, device].feeds * self._circuit.output(element)
                if class_of(element) == "storage":
                    measured[name, device, "energy"] = self._circuit.energy(element)
        return measured

    def _drive(self, setpoints: Row, measured: Row) -> None:
        """Takes from each vehicle's storage what it has used on the road."""
        for device, element in self._devices.items():
            if self._kinds[device].table == "vehicles" and class_of(element) == "storage":
                driven = self._loop.tracker.driven(device, self._circuit.store(element), setpoints)
                measured[*device, "energy"] = max(measured[*device, "energy"] - driven, 0.0)
                self._circuit.set_energy(element, measured[*device, "energy"])

    def _advice(self, device: Device) -> str:
        return _ADVICE[class_of(self._devices.get(device, ""))]

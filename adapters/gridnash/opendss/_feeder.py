"""The closed loop around a circuit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gridnash.client.devices import Device, check_wiring
from gridnash.client.history import History
from gridnash.client.inputs import ByDevice
from gridnash.client.measure import Linearised
from gridnash.client.quote import Market
from gridnash.client.results import WATTS, Row
from gridnash.client.run import Client
from gridnash.client.times import Time
from gridnash.loop.loop import PURCHASE_TOLERANCE, Forecast, Loop
from gridnash.opendss._engine import class_of, failing_as
from gridnash.opendss._simulator import Simulator
from gridnash.opendss._wiring import Microgrid, Wiring

_ADVICE = {
    "storage": "check its ratings and voltage range, and that it has the scenario's values; OpenDSS assumes "
    "%Reserve=20, %EffCharge=90, %EffDischarge=90 and %IdlingkW=1",
    "pvsystem": "check its Model, that its voltage is between Vminpu and Vmaxpu, and what an InvControl leaves it",
    "generator": "check its Model, and that its voltage is between Vminpu and Vmaxpu",
    "load": "check that it has Model=1, and that its voltage is between Vminpu and Vmaxpu",
    "": "check that `loads` lists all its loads, and that the forecast fits their shapes, the mode and the clock",
}


class Feeder:
    """Steps a circuit one slot at a time, from where its clock stands. Loads follow their shapes' means.

    Args:
        dss: `opendssdirect.dss` or a `NewContext()` of it, with the circuit loaded.
        demand: A row for each slot of the simulation and a column per microgrid, in the scenario's unit.
        prices: The market.
        renewables: The available power, with the rows of `demand`.
        forecasts: Further series by device and key, such as `{("north", "pump"): {"heat_demand": series}}`.
        forecast: What plans are told. By default these tables; with "history", only what has happened.
        first: The row at which the clock stands. Earlier rows are the past.
        measure: Whether to answer for the scenario's limits without factors, named like `Line.l1`, by power flows.
        commit_slots: The slots carried out before planning again. Default: the scenario's.
        start: The time of row 0, if the labels are no times.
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
        forecast: str | None = None,
        first: int = 0,
        measure: bool = False,
        commit_slots: int | None = None,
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
            trial=self._try if measure else None,
            forecast=forecast,
            commit_slots=commit_slots,
            start=start,
            settle=settle,
            purchase_tolerance=purchase_tolerance,
        )
        tables = {device: kind.table for device, kind in self._loop.devices.items()}
        self._wiring = Wiring(microgrids, tables, WATTS[info.power_unit] / WATTS["kW"], info.slot_hours)
        with failing_as("OpenDSS cannot set the circuit up"):
            self._simulator = Simulator(dss, self._wiring, first, info, has_trials=measure)

    @property
    def history(self) -> History:
        """The dispatches, and what the circuit did with them."""
        return self._loop.history

    def step(self) -> None:
        """Carries out the next slot, planning first if that is due. The circuit keeps its solution."""
        loop, simulator = self._loop, self._simulator
        slot = simulator.slot
        with failing_as(f"OpenDSS failed in slot {self._label(slot)}"):
            setpoints, opened = loop.step(slot, simulator.begin()), simulator.opened()
            measured, breaches, values = simulator.carry_out(setpoints)
        for device, element in simulator.opened().items() - opened.items():
            loop.checks.warn(device, f"at {self._label(slot)}, {device} has opened {element}, which no plan foresees")
        loop.record(measured, self._advice, breaches, values=values)

    def run(self, slots: int | None = None) -> History:
        """Carries out so many slots; by default, all that the forecast has left."""
        for _ in range(len(self._loop.index) - self._simulator.slot if slots is None else slots):
            self.step()
        self._simulator.release()
        return self.history

    def _try(self, slot: int, rows: list[Row]) -> Linearised:
        with failing_as(f"OpenDSS failed under a probe from slot {self._label(slot)} on"):
            return self._simulator.trial(slot, rows)

    def _label(self, slot: int) -> object:
        return self._loop.index[slot] if 0 <= slot < len(self._loop.index) else slot

    def _advice(self, device: Device) -> str:
        return _ADVICE[class_of(self._wiring.elements.get(device, ""))]

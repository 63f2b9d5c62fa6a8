"""The circuit's loadings and voltages under a probe."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
import pandas as pd

from gridnash._errors import InputError, SimulationError
from gridnash.client.results import Values
from gridnash.loop.limits import measurements
from gridnash.opendss._circuit import Circuit, failing_as
from gridnash.opendss._limits import CircuitLimits


class Meter:
    """Solves the coming slots on the circuit itself. Generators stand in for the devices, as a probe may ask for more
    than those can do.

    Args:
        loads, devices: The elements of each microgrid.
    """

    def __init__(
        self, dss: Any, circuit: Circuit, loads: Mapping[str, Sequence[str]], devices: Mapping[str, Sequence[str]]
    ) -> None:
        self._circuit, self._limits = circuit, CircuitLimits(dss)
        self._loads, self._devices = loads, devices

    def measure(self, demand: pd.DataFrame, purchases: pd.DataFrame, buses: pd.DataFrame | None) -> pd.DataFrame:
        """`demand` begins with the probe's first slot, which is the circuit's next."""
        feeds = self._feeds(demand.iloc[: len(purchases)], purchases, buses)
        circuit, rows = self._circuit, []
        with failing_as("OpenDSS failed under a probe"), ExitStack() as changes:
            solve = changes.enter_context(circuit.trial())
            for element in (element for own in self._devices.values() for element in own):
                circuit.set_output(element, 0.0)
            stand_ins = {element: changes.enter_context(circuit.stand_in(element)) for element in feeds}
            for slot, label in enumerate(purchases.index):
                for element, powers in feeds.items():
                    stand_ins[element](float(powers[slot]))
                if not solve(slot):
                    raise SimulationError(
                        f"the power flow of slot {label} diverged under a probe; give the microgrids an `import_max` "
                        "and `export_max` that the feeder can carry at all"
                    )
                rows.append(self._limits.signed())
        return measurements(self._limits.limits, np.array(rows), purchases.index)

    def _feeds(self, demand: pd.DataFrame, purchases: pd.DataFrame, buses: pd.DataFrame | None) -> dict[str, Values]:
        """By element. The one device of a microgrid that has no bus of its own gives the rest."""
        feeds: dict[str, Values] = {}
        for name, elements in self._devices.items():
            told = {} if buses is None else {key[1].lower(): buses[key] for key in buses.columns if key[0] == name}
            own = {element: -told.pop(element.lower()).to_numpy() for element in elements if element.lower() in told}
            rest = [element for element in elements if element not in own]
            if told or len(rest) > 1:
                raise InputError(
                    f"{name}: a probe must tell each device's power; in the scenario, give all but one of "
                    f"{', '.join(elements)} that name as its `bus`"
                )
            for home in [*rest, *elements, *self._loads[name]][:1]:
                remainder = demand[name].to_numpy() - purchases[name].to_numpy() - sum(own.values())
                own[home] = own.get(home, 0.0) + remainder
            feeds |= own
        return feeds

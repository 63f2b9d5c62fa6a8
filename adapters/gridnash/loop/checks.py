"""Whether a simulator did what it was told. Most that does not is a wrong unit, sign or wiring."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Mapping

import numpy as np

from gridnash._errors import GridnashWarning, InputError
from gridnash.client.devices import Device, devices_of
from gridnash.client.results import Dispatch, Info, Row

# A device may miss its setpoint by this share of its microgrid's largest power: power flows are not exact.
TOLERANCE = 1e-3
# A purchase may miss the plan by this share of its microgrid's peak demand: forecasts are not exact.
PURCHASE_TOLERANCE = 0.1

Advice = Callable[[Device], str]
"""What to check when a device misses its setpoint. For a microgrid's purchase, the device is ""."""


class Checks:
    """Warns once of each thing that strays."""

    def __init__(self, info: Info, purchase_tolerance: float) -> None:
        if not purchase_tolerance > 0:
            raise InputError(f"purchase_tolerance: is {purchase_tolerance}; give a share of the peak demand, above 0")
        self._info, self._devices, self._purchase_tolerance = info, devices_of(info), purchase_tolerance
        self._scales = dict.fromkeys(info.microgrids, 1e-6)
        self._peak_demands = dict.fromkeys(info.microgrids, 0.0)
        self._warned: set[Hashable] = set()

    def warn(self, subject: Hashable, note: str) -> None:
        if subject not in self._warned:
            self._warned.add(subject)
            warnings.warn(note, GridnashWarning, stacklevel=1)

    def take_sizes(self, plan: Dispatch) -> None:
        for name, grid in plan.microgrids.items():
            supplies = [grid.purchase] + [
                kind.feeds * device.power for kind in self._info.kinds for device in getattr(grid, kind.table).values()
            ]
            self._scales[name] = max(self._scales[name], np.abs(supplies).max())
            self._peak_demands[name] = max(self._peak_demands[name], np.abs(sum(supplies) + grid.shed).max())

    def devices(self, label: Hashable, setpoints: Row, measured: Row, advice: Advice) -> None:
        for column, value in measured.items():
            name, device, quantity = column
            scale = max(self._scales[name], abs(setpoints[name, "", "purchase"]))
            allowed = TOLERANCE * scale * (self._info.slot_hours if quantity == "energy" else 1)
            if device and not abs(value - setpoints[column]) <= allowed:
                fault = f"its {quantity} at {label} is {value:.6g}, not {setpoints[column]:.6g}"
                self.warn(column, f"{name}.{device}: {fault}; {advice((name, device))}")

    def demands(self, label: Hashable, expected: Mapping[str, float], done: Row, advice: Advice) -> None:
        """Only of what the devices do not explain, as they have warnings of their own."""
        for name, demand in expected.items():
            found, bought = done[name, "", "demand"], done[name, "", "purchase"]
            allowed = max(self._purchase_tolerance * self._peak_demands[name], TOLERANCE * self._scales[name])
            if abs(found - demand) <= allowed:
                continue
            if found and demand and not 1 / 200 < abs(found / demand) < 200:
                cause = f"that looks like a wrong unit: the scenario's is {self._info.power_unit}"
            else:
                cause = f"{advice((name, ''))}; if it is the forecast's error, raise `purchase_tolerance`"
            self.warn(
                (name, "", "purchase"),
                f"{name}: its purchase at {label} is {bought:.6g}, not {bought - found + demand:.6g}, "
                f"as its loads drew {found:.6g} in place of {demand:.6g}; {cause}",
            )

"""A controller's series for the whole simulation, and what one step is told of them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gridnash._errors import InputError
from gridnash.client.devices import Device, devices_of
from gridnash.client.inputs import ByDevice, by_device, by_microgrid, plain
from gridnash.client.results import Column, Info, Values

Forecast: TypeAlias = pd.DataFrame | Mapping[str, Any]

# Forecasts from history look back this far.
_PAST_DAYS = 28


class Tables:
    def __init__(self, info: Info, demand: Forecast, renewables: ByDevice | None, forecasts: ByDevice | None) -> None:
        self._info, self._devices = info, devices_of(info)
        self.demand = _table(by_microgrid(demand, info, "demand"), "demand")
        self.index = self.demand.index
        self.series: dict[Column, Values] = {
            (str(name), "", "demand"): np.array(column, dtype=np.float64) for name, column in self.demand.items()
        }
        for name, device, series in by_device({} if renewables is None else renewables, "renewables"):
            self._add((name, device), {"available": series}, "renewables")
        for name, device, table in by_device({} if forecasts is None else forecasts, "forecasts"):
            self._add((name, device), table, "forecasts")

    def told(self, slot: int, known: Mapping[Column, Any], forecast: str | None, is_first: bool) -> dict[Column, Any]:
        """What the simulator knows of this slot stands above the tables. `forecast` tells what else they are."""
        if not 0 <= slot < len(self.index):
            raise InputError(f"demand: has {len(self.index)} rows, and the simulation is at row {slot}; extend it")
        values = dict(known)
        for (name, device, key), series in self.series.items():
            column, ahead = (name, device, key), series[slot : slot + self._info.slots_ahead]
            if device and key != self._devices[name, device].uncertain:
                values.setdefault(column, ahead)
                continue
            present = values.setdefault(column, float(ahead[0]))
            if forecast is None:
                values[name, device, f"{key}_forecast"] = ahead
                continue
            if forecast in ("perfect", "noisy"):
                values[column] = np.concatenate([[present], ahead[1:]])
            if is_first and slot:
                earliest = max(slot - _PAST_DAYS * 1440 // self._info.slot_minutes, 0)
                values[name, device, f"{key}_past"] = series[earliest:slot]
        return values

    def _add(self, device: Device, table: Any, argument: str) -> None:
        place = f"{argument}.{'.'.join(device)}"
        if device not in self._devices:
            raise InputError(f"{place}: the scenario has no such device")
        if not isinstance(table, Mapping | pd.DataFrame):
            raise InputError(f'{place}: needs series by their keys in a plan, such as {{"heat_demand": series}}')
        for key, series in table.items():
            at = place if argument == "renewables" else f"{place}.{key}"
            if isinstance(series, pd.Series) and not series.index.equals(self.index):
                raise InputError(f"{at}: its index is not that of the demand; use `.loc[demand.index]`")
            values = plain(series, at)
            if not isinstance(values, list) or len(values) != len(self.index):
                raise InputError(f"{at}: needs {len(self.index)} values, one for each row of the demand")
            self.series[*device, str(key)] = np.array(values, dtype=np.float64)


def _table(columns: Mapping[str, Any], place: str) -> pd.DataFrame:
    try:
        table = pd.DataFrame(columns)
    except ValueError as error:
        raise InputError(f"{place}: {error}; give each column a value for every slot of the simulation") from None
    # A gap must show now, not after hours of power flows.
    plain(table, place)
    if not table.index.is_unique and not isinstance(table.index, pd.DatetimeIndex):
        raise InputError(f"{place}: a label stands twice in its index; use `reset_index(drop=True)`")
    return table

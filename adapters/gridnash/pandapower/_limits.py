"""The loading and voltage limits of a net."""

from __future__ import annotations

from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control import DiscreteTapControl

from gridnash.client.results import Values
from gridnash.loop.limits import Breach, Limit, breaches, signed_loading

# The ends whose flows are measured, each positive when it enters. A loading is that of the fullest end.
_ENDS = {"line": ["from"], "trafo": ["hv"], "trafo3w": ["hv", "mv", "lv"]}
_USUAL_LOADING = 100.0
_USUAL_VOLTAGE = (0.9, 1.1)


class NetLimits:
    """`max_loading_percent`, `min_vm_pu` and `max_vm_pu`; 100% and ±10% where they are unset.

    What is out of service has its limits too, as a profile or a controller may switch it on.
    """

    def __init__(self, net: pandapowerNet) -> None:
        self._rows = {table: net[table].index for table in (*_ENDS, "bus")}
        self._ratings: dict[str, Values] = {}
        self.limits: list[Limit] = []
        self.buses, step = self._rows["bus"].to_numpy(), _tap_step(net)
        for table, ends in _ENDS.items():
            stated = self._column(net, table, "max_loading_percent", unset=0)
            ratings = stated.fillna(_USUAL_LOADING)
            self._ratings[table] = np.array(ratings, dtype=np.float64)
            self.limits += [
                Limit(f"{table} {row}{part}", None, float(high), bool(is_stated), f"{table} {row}", step * float(high))
                for part in ([f" {end}" for end in ends] if len(ends) > 1 else [""])
                for row, high, is_stated in zip(stated.index, ratings, stated.notna(), strict=True)
            ]
        lows, highs = self._column(net, "bus", "min_vm_pu", unset=0), self._column(net, "bus", "max_vm_pu", unset=2)
        bounds = lows.fillna(_USUAL_VOLTAGE[0]), highs.fillna(_USUAL_VOLTAGE[1]), lows.notna() | highs.notna()
        self.limits += [
            Limit(f"bus {row}", float(low), float(high), bool(is_stated), step=step)
            for row, low, high, is_stated in zip(lows.index, *bounds, strict=True)
        ]

    def breaches(self, net: pandapowerNet) -> list[Breach]:
        """Those of the last power flow."""
        loadings = [loading for table in _ENDS for loading in self._loadings(net, table)]
        return breaches(self.limits, np.concatenate([*loadings, self._result(net, "bus", "vm_pu")]))

    def signed(self, net: pandapowerNet) -> Values:
        """The value of each limit in the last power flow, with loadings signed by their flow."""
        loadings = [
            signed_loading(loading, *self._flow(net, table, end), self._ratings[table])
            for table, ends in _ENDS.items()
            if len(self._rows[table])
            for end, loading in zip(ends, self._loadings(net, table), strict=True)
        ]
        return np.concatenate([*loadings, self._result(net, "bus", "vm_pu")])

    def of(self, loadings: Values, powers: npt.NDArray[np.complex128], voltages: Values) -> Values:
        """As `signed`, from arrays with a row per limit."""
        ratings = np.concatenate([self._ratings[table] for table, ends in _ENDS.items() for _ in ends])[:, None]
        return np.concatenate([signed_loading(loadings, powers.real, powers.imag, ratings), voltages])

    def branches(self, net: pandapowerNet) -> tuple[Any, Any, Values, Any]:
        """By loading: its branch in pandapower's matrices, the side of its flow, each side's rating in MVA per kV,
        and whether that is in MVA instead."""
        rows, sides, ratings, by_power = list[int](), list[int](), [np.empty((2, 0))], list[bool]()
        for table, ends in _ENDS.items():
            own, is_by_power = net[table], table != "line" and net._options.get("trafo_loading") == "power"
            for number, end in enumerate(ends if len(own) else ()):
                first = net._pd2ppc_lookups["branch"][table][0] + number * len(own)
                rows += range(first, first + len(own))
                sides, by_power = sides + [int(number > 0)] * len(own), by_power + [is_by_power] * len(own)
                if table == "line":
                    rated = [3**0.5 * own.max_i_ka * own.df * own.parallel] * 2
                elif table == "trafo":
                    rated = [
                        own.sn_mva * own.df * own.parallel / (is_by_power or own[key])
                        for key in ("vn_hv_kv", "vn_lv_kv")
                    ]
                else:
                    winding = own[f"sn_{end}_mva"] / (is_by_power or own[f"vn_{end}_kv"])
                    rated = [winding * np.inf, winding] if number else [winding, winding * np.inf]
                ratings.append(np.array(rated, dtype=np.float64))
        return np.array(rows, dtype=int), np.array(sides, dtype=int), np.hstack(ratings), np.array(by_power, dtype=bool)

    def _loadings(self, net: pandapowerNet, table: str) -> list[Values]:
        """For each end. A branch without a rating has none."""
        loading = self._result(net, table, "loading_percent")
        loading = np.where(np.isfinite(loading), loading, np.nan)
        if len(_ENDS[table]) == 1 or not len(loading):
            return [loading] * len(_ENDS[table])
        # pandapower gives only that of the fullest winding. The others are to it as their shares of their ratings.
        windings, shares = net[table].reindex(self._rows[table]), []
        for end in _ENDS[table]:
            by_current = 3**0.5 * self._result(net, table, f"i_{end}_ka") * windings[f"vn_{end}_kv"].to_numpy(float)
            by_power = np.hypot(*self._flow(net, table, end))
            carried = by_power if net._options.get("trafo_loading") == "power" else by_current
            shares.append(carried / windings[f"sn_{end}_mva"].to_numpy(float))
        most = np.max(shares, axis=0)
        return [loading * share / np.where(most > 0, most, 1) for share in shares]

    def _flow(self, net: pandapowerNet, table: str, end: str) -> tuple[Values, Values]:
        return self._result(net, table, f"p_{end}_mw"), np.nan_to_num(self._result(net, table, f"q_{end}_mvar"))

    def _result(self, net: pandapowerNet, table: str, column: str) -> Values:
        results, rows = net[f"res_{table}"], self._rows[table]
        if column not in results:
            return np.full(len(rows), np.nan)
        values = results[column]
        return np.asarray(values if values.index.equals(rows) else values.reindex(rows), dtype=np.float64)

    def _column(self, net: pandapowerNet, table: str, column: str, unset: float) -> pd.Series[float]:
        """pandapower fills a column with `unset` in the rows for which it was not given."""
        values = net[table].reindex(index=self._rows[table], columns=[column])[column].astype(float)
        return pd.Series(values.where(np.isfinite(values) & (values != unset)))


def _tap_step(net: pandapowerNet) -> float:
    """The largest step of a tap that a controller moves, in per unit."""
    controls = net.controller["object"][net.controller["in_service"].astype(bool)]
    taps = [control for control in controls if isinstance(control, DiscreteTapControl)]
    steps = [net[one.element].tap_step_percent[np.atleast_1d(one.element_index)].abs().max() for one in taps]
    return float(np.nan_to_num(steps).max(initial=0.0)) / 100

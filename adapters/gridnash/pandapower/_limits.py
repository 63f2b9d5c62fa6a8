"""The loading and voltage limits of a net."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridnash.client.results import Values
from gridnash.loop.limits import Breach, Limit, breaches, signed_loading

# The end at which a branch's flow counts as positive when it enters.
_BRANCHES = {"line": "from", "trafo": "hv", "trafo3w": "hv"}
_USUAL_LOADING = 100.0
_USUAL_VOLTAGE = (0.9, 1.1)


class NetLimits:
    """`max_loading_percent`, `min_vm_pu` and `max_vm_pu` of what is in service; 100% and ±10% where they are unset."""

    def __init__(self, net: pandapowerNet) -> None:
        self._rows = {table: net[table].index[net[table].in_service.astype(bool)] for table in (*_BRANCHES, "bus")}
        self._ratings: dict[str, Values] = {}
        self.limits: list[Limit] = []
        for table in _BRANCHES:
            stated = self._column(net, table, "max_loading_percent", unset=0)
            ratings = stated.fillna(_USUAL_LOADING)
            self._ratings[table] = np.array(ratings, dtype=np.float64)
            self.limits += [
                Limit(f"{table} {row}", None, float(high), bool(is_stated))
                for row, high, is_stated in zip(stated.index, ratings, stated.notna(), strict=True)
            ]
        lows, highs = self._column(net, "bus", "min_vm_pu", unset=0), self._column(net, "bus", "max_vm_pu", unset=2)
        bounds = lows.fillna(_USUAL_VOLTAGE[0]), highs.fillna(_USUAL_VOLTAGE[1]), lows.notna() | highs.notna()
        self.limits += [
            Limit(f"bus {row}", float(low), float(high), bool(is_stated))
            for row, low, high, is_stated in zip(lows.index, *bounds, strict=True)
        ]

    def breaches(self, net: pandapowerNet) -> list[Breach]:
        """Those of the last power flow."""
        loadings = [self._result(net, table, "loading_percent") for table in _BRANCHES]
        return list(breaches(self.limits, np.concatenate([*loadings, self._result(net, "bus", "vm_pu")])))

    def signed(self, net: pandapowerNet) -> Values:
        """The value of each limit in the last power flow, with loadings signed by their flow."""
        loadings = [
            signed_loading(
                self._result(net, table, "loading_percent"),
                self._result(net, table, f"p_{end}_mw"),
                self._result(net, table, f"q_{end}_mvar"),
                self._ratings[table],
            )
            for table, end in _BRANCHES.items()
        ]
        return np.concatenate([*loadings, self._result(net, "bus", "vm_pu")])

    def _result(self, net: pandapowerNet, table: str, column: str) -> Values:
        results, rows = net[f"res_{table}"], self._rows[table]
        if column not in results:
            return np.full(len(rows), np.nan)
        return np.asarray(results[column].reindex(rows), dtype=np.float64)

    def _column(self, net: pandapowerNet, table: str, column: str, unset: float) -> pd.Series[float]:
        """pandapower fills a column with `unset` in the rows for which it was not given."""
        values = net[table].reindex(index=self._rows[table], columns=[column])[column].astype(float)
        return pd.Series(values.where(np.isfinite(values) & (values != unset)))

"""A copy of a net with its controllers, which pandapower's own control loop solves as it does the user's."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control import ConstControl, run_control
from pandapower.control.run_control import ctrl_variables_default

from gridnash._errors import InputError
from gridnash.client.results import Row
from gridnash.pandapower._plant import Plant

HAS_NUMBA = find_spec("numba") is not None
# pandapower can keep its matrices, which saves two thirds of the time, while only these change in a net of only those.
_INJECTIONS = {(table, column) for table in ("load", "sgen", "storage") for column in ("p_mw", "q_mvar", "scaling")}
_PLAIN = {"bus", "line", "trafo", "trafo3w", "switch", "shunt", "ext_grid", "load", "sgen", "storage"}


@dataclass(frozen=True)
class Solver:
    """How the user solves the net: the arguments of `run_timeseries`."""

    run: Callable[..., Any] = pp.runpp
    options: dict[str, Any] = field(default_factory=dict)
    check_each_level: bool = True

    @classmethod
    def of_caller(cls) -> Solver | None:
        """pandapower tells a controller none of them, so they are read from the call that it is in."""
        frame = inspect.currentframe()
        while frame is not None and frame.f_code is not run_control.__code__:
            frame = frame.f_back
        if frame is None:
            return None
        given, variables = frame.f_locals, frame.f_locals["ctrl_variables"]
        options = {key: value for key, value in given["kwargs"].items() if key not in ("recycle", "only_v_results")}
        return cls(variables["run"], options | {"max_iter": given["max_iter"]}, variables["check_each_level"])


class Twin:
    """`plant` takes the place of the controller `index`."""

    def __init__(self, net: pandapowerNet, index: int, plant: Plant, solver: Solver) -> None:
        self.net, self.plant = copy_tables(net), plant
        plant.index = index
        self.net.controller = _copy_controllers(net, self.net, plant)
        self._variables = ctrl_variables_default(self.net, run=solver.run)
        self._variables["check_each_level"] = solver.check_each_level
        self._controllers = [control for level in self._variables["controller_order"] for control, _ in level]
        self.others = [control for control in self._controllers if control is not plant]
        self.is_stateless = all(type(control) is ConstControl for control in self.others)
        """Whether a slot is the same whatever came before it."""
        self._options = ({"numba": HAS_NUMBA} if solver.run is pp.runpp else {}) | solver.options
        self.keeps_matrices = self.is_stateless and solver.run is pp.runpp and self._keeps_matrices()
        if self.keeps_matrices:
            self._variables["recycle_options"] = {"bus_pq": True, "trafo": False, "gen": False}
        self._time: list[Hashable] = []

    def stand_at(self, label: Hashable, time: Hashable) -> None:
        """The net was copied in this time step, after its controllers had entered it."""
        self.plant.label, self._time = label, [time]

    def enter(self, label: Hashable, time: Hashable) -> None:
        for before in self._time:
            for control in self._controllers:
                control.finalize_step(self.net, before)
        self.stand_at(label, time)
        for control in self._controllers:
            if control is self.plant:
                control.time_step(self.net, time)
                continue
            # A plan may look further ahead than the user's own series go.
            with suppress(LookupError):
                control.time_step(self.net, time)

    def solve(self, setpoints: Row) -> None:
        self.plant.setpoints = setpoints
        for control in self.others if self.is_stateless else ():
            # It has written its values, and would only ask for a power flow of its own.
            control.control_step(self.net)
        try:
            run_control(self.net, self._variables, **self._options)
        except BaseException:
            self.net._ppc = None
            raise

    def _keeps_matrices(self) -> bool:
        net = self.net
        changing = {key for profiles in self.plant.profiles for key in profiles}
        changing |= {(control.element, control.variable) for control in self.others}
        elements = {table for table in net if f"res_{table}" in net and len(net[table])}
        options = (self._options | net.user_pf_options).keys() & inspect.signature(pp.runpp).parameters.keys()
        return changing <= _INJECTIONS and elements <= _PLAIN and not options and self.plant.clear is None


def copy_tables(net: pandapowerNet) -> pandapowerNet:
    """All that a power flow or a controller changes. Large things that stay, such as SimBench's year, are shared."""
    twin = pandapowerNet({})
    for key, value in net.items():
        if isinstance(value, pd.DataFrame):
            twin[key] = value.copy()
        else:
            twin[key] = value if key in ("profiles", "std_types", "_ppc", "_ppc_opf") else copy.deepcopy(value)
    twin["_ppc"] = None
    return twin


def _copy_controllers(net: pandapowerNet, twin: pandapowerNet, plant: Plant) -> pd.DataFrame:
    """Not by their own `__getstate__`, which would copy their series, and a net that they refer to, once more."""
    table: pd.DataFrame = twin.controller
    kind = type(net.controller.at[plant.index, "object"])
    others = {
        index: control
        for index, control in table["object"][table["in_service"].astype(bool)].items()
        if not isinstance(control, kind)
    }
    copies = {index: object.__new__(type(control)) for index, control in others.items()}
    shared: dict[int, Any] = {id(net): twin} | {id(value): twin[key] for key, value in net.items() if key[0] != "_"}
    for index, control in others.items():
        source = getattr(control, "data_source", None)
        shared |= {id(control): copies[index], id(source): source}
    for index, control in others.items():
        try:
            vars(copies[index]).update(copy.deepcopy(vars(control), shared))
        except (TypeError, copy.Error) as error:
            raise InputError(
                f"controller {index} ({type(control).__name__}): cannot be copied for trials ({error}); "
                "keep files and connections outside it"
            ) from None
    copies[plant.index] = plant
    table = table.loc[[index for index in table.index if index in copies]].copy()
    table["object"] = [copies[index] for index in table.index]
    return table

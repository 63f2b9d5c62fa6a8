"""What the microgrids of a company do while it is absent."""

from collections.abc import Iterator
from dataclasses import MISSING, fields
from typing import Any, Literal

import numpy as np

from gridnash._errors import SimulationError
from gridnash.client.results import SETPOINTS, Message, Values

Absent = Literal["load", "hold"]


class StandIn:
    """One microgrid in one run. It knows only what has passed through the grid federate."""

    def __init__(self, name: str, hello: Message, rule: Absent) -> None:
        self._name, self._holds, self._hours = name, rule == "hold", hello["slot_minutes"] / 60
        self._kinds = {kind["table"]: kind for kind in hello["kinds"]}
        self._devices = {table: names for table, names in hello["microgrids"][name].items() if table in self._kinds}
        self._last: Message = {}
        # The demand that its latest plan assumed, and the step with which that began.
        self._assumed: tuple[int, list[float]] = (0, [])

    def note(self, horizon: int, setpoints: Message, plan: Message | None) -> None:
        """Keeps its own latest setpoints, of one slot or of a plan, and any plan of a step."""
        self._last = _first(setpoints)
        if known := plan or (None if self._assumed[1] else setpoints):
            demand = np.atleast_1d(np.add(known["purchase"], known["shed"]) + self._supply(known))
            self._assumed = horizon, demand.tolist()

    def plan(self, request: Message, slots: int, prices: list[float] | None = None) -> Message:
        """Its part of a dispatch."""
        told, plan = request.get("microgrids", {}).get(self._name, {}), Message()
        for table, name in self._each():
            last = self._last.get(table, {}).get(name, {})
            # Stored energy stays as it was last told.
            kept = last if self._holds else {key: last[key] for key in ("energy",) if key in last}
            outputs = {key: np.full(slots, kept.get(key, 0.0)) for key in (*_outputs(table), *last)}
            if (available := _series(told.get(table, {}).get(name, {}), "available", slots)) is not None:
                outputs["power"] = np.minimum(outputs["power"], available)
            plan.setdefault(table, {})[name] = {key: values.tolist() for key, values in outputs.items()}
        purchase = self._demand(request, told, slots) - self._supply(plan)
        price = prices if prices is not None and len(prices) == slots else [self._last.get("price", 0.0)] * slots
        cost = float(purchase @ price) * self._hours
        return plan | {"purchase": purchase.tolist(), "shed": [0.0] * slots, "price": price, "cost": cost}

    def slot(self, request: Message, prices: list[float] | None) -> Message:
        """Its part of a step's setpoints."""
        setpoints: Message = _first(self.plan(request, 1, prices and prices[:1]))
        return setpoints

    def tried(self, request: Message, slots: int) -> Message:
        """Its part of a probe that is measured."""
        plan = self.plan(request, slots)
        return self.powers(plan) | {"demand": np.add(plan["purchase"], self._supply(plan)).tolist()}

    def powers(self, setpoints: Message) -> Message:
        """What a `settle` needs of these."""
        powers: Message = {"shed": setpoints["shed"]}
        for table, name in self._each():
            powers.setdefault(table, {})[name] = {"power": setpoints[table][name]["power"]}
        return powers

    def _each(self) -> Iterator[tuple[str, str]]:
        return ((table, name) for table, names in self._devices.items() for name in names)

    def _supply(self, setpoints: Message) -> Any:
        supplies = (self._kinds[table]["feeds"] * np.array(setpoints[table][x]["power"]) for table, x in self._each())
        return sum(supplies, 0.0)

    def _demand(self, request: Message, told: Message, slots: int) -> Values:
        begun, assumed = self._assumed
        ahead = assumed[request["horizon"] - begun :] if request["type"] == "step" else assumed
        known = {"demand_forecast": ahead or assumed[-1:]} if request["type"] == "step" else {"demand": ahead}
        if (demand := _series(known | told, "demand", slots)) is None:
            raise SimulationError(
                f"{self._name}: its company is absent and its demand unknown; give that with `demand`"
            )
        return demand


def _outputs(table: str) -> list[str]:
    """Those that every device of a kind has."""
    return [output.name for output in fields(SETPOINTS[table]) if output.default is MISSING]


def _series(told: Message, key: str, slots: int) -> Values | None:
    """The values that are told, then their forecast, and then the last of those."""
    now, forecast = (np.atleast_1d(told.get(name, [])).tolist() for name in (key, f"{key}_forecast"))
    values = [*now, *forecast[len(now) :]]
    return np.array((values + values[-1:] * slots)[:slots], dtype=float) if values else None


def _first(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {key: _first(value) for key, value in tree.items()}
    return tree[0] if isinstance(tree, list) else tree

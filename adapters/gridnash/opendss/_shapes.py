"""Load shapes as means over a slot. OpenDSS itself takes the one point that lies nearest to the end of a step."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from opendssdirect.enums import SolveModes

from gridnash._errors import InputError
from gridnash.client.results import Values
from gridnash.opendss._engine import Engine, class_of, edit

# The modes with a clock, by the shape that they follow.
_MODES = {"yearly": SolveModes.Yearly, "daily": SolveModes.Daily, "duty": SolveModes.DutyCycle}
_SHAPED = ("load", "generator", "pvsystem", "storage", "vsource", "isource")


@dataclass(frozen=True, eq=False)
class Shape:
    name: str
    points: int
    interval: float
    """In hours. Point k, counted from 0, holds from k to k + 1 intervals."""
    hours: Values
    """Without an interval, the times of the points."""
    series: dict[str, Values]
    """Empty if its file is mapped to memory, as the engine then gives none."""
    is_actual: bool
    is_stepped: bool
    """Whether a point with a time holds until the next. Else straight lines join them."""

    def is_in_step(self, start: float, hours: float) -> bool:
        """Whether OpenDSS's own point is the slot's mean."""
        is_aligned = abs(start / hours - round(start / hours)) < 1e-6
        return self.points <= 1 or (is_aligned and abs(self.interval - hours) < 1e-9)

    def means(self, start: float, hours: float) -> dict[str, float]:
        period = self.interval * self.points or float(self.hours[-1]) or 1.0
        if self.interval:
            knots = self.interval * np.arange(start // self.interval, (start + hours) // self.interval + 1)
        else:
            turns = np.arange(start // period, (start + hours) // period + 1)
            knots = np.add.outer(period * turns, np.append(0, self.hours)).ravel()
        # Between two knots a shape is straight, so its middle is its mean.
        edges = np.unique(np.clip([start, *knots, start + hours], start, start + hours))
        middles = (edges[1:] + edges[:-1]) / 2 % period
        return {key: float(np.average(self._at(v, middles), weights=np.diff(edges))) for key, v in self.series.items()}

    def _at(self, values: Values, times: Values) -> Values:
        if self.interval:
            return np.asarray(values[(times / self.interval).astype(int) % self.points])
        if self.is_stepped:
            return values[np.maximum(np.searchsorted(self.hours, times) - 1, 0)]
        return np.asarray(np.interp(times, self.hours, values))

    def write(self, engine: Engine, series: Mapping[str, Values]) -> None:
        engine.arrays.LoadShapes.Name = self.name
        for key, values in series.items():
            setattr(engine.arrays.LoadShapes, key, values)


def read_shapes(engine: Engine) -> dict[str, Shape]:
    shapes, active, value = {}, engine.arrays.LoadShapes, engine.dss.Properties.Value
    for name in engine.dss.LoadShape.AllNames():
        active.Name = name
        points, interval = active.Npts, float(value("Interval"))
        keys = () if value("MemoryMapping") == "Yes" else ("Pmult", "Qmult")
        series = {key: values for key in keys if len(values := np.array(getattr(active, key))) == points}
        hours = np.array([] if interval else active.TimeArray, dtype=float)
        shapes[name] = Shape(name, points, interval, hours, series, active.UseActual, value("Interpolation") == "Edge")
    return shapes


def check_shapes(engine: Engine, shapes: Mapping[str, Shape], hours: float) -> None:
    """Refuses those that have no mean to hold."""
    start = engine.dss.Solution.DblHour()
    for shape in shapes.values():
        if shape.points and not shape.series and (shape.is_actual or not shape.is_in_step(start, hours)):
            raise InputError(f"LoadShape.{shape.name}: its values cannot be read; give it MemoryMapping=No")
    if engine.dss.Solution.Mode() == SolveModes.DutyCycle:
        for element in engine.names("generator", "pvsystem"):
            name = engine.get(element, "Duty")
            if name and engine.number(element, "DutyStart") and not shapes[name].is_in_step(start, hours):
                raise InputError(f"{element}: has a DutyStart; give it a shape that begins there in its place")


@contextmanager
def averaged(engine: Engine, shapes: Mapping[str, Shape], start: float, hours: float) -> Iterator[None]:
    """Holds each shape at its mean over a slot."""
    held = [shape for shape in shapes.values() if not shape.is_in_step(start, hours)]
    try:
        for shape in held:
            shape.write(engine, {key: np.full(shape.points, mean) for key, mean in shape.means(start, hours).items()})
        yield
    finally:
        for shape in held:
            shape.write(engine, shape.series)


def mode_commands(engine: Engine) -> str:
    """Those that give the circuit a mode with a clock, in which no element loses its shape. They zero the clock."""
    if engine.dss.Solution.Mode() in _MODES.values():
        return ""
    # Asked for its yearly shape, a load would tell the first daily one that it had.
    given = {element: engine.given(element) for element in engine.names(*_SHAPED)}
    own = {element: [key for key in _MODES if keys.get(key)] for element, keys in given.items()}
    mode = next((key for key in _MODES if any(key in keys for keys in own.values())), "daily")
    edits = [
        edit(element, {mode: given[element][keys[0]]} | reactive_range(engine, element))
        for element, keys in own.items()
        if keys and mode not in keys
    ]
    return "\n".join([*edits, f"Set Mode={mode}"])


def shape_key(engine: Engine, element: str) -> str | None:
    """The property with the shape that a load or generator follows in this mode."""
    if engine.get(element, "Status") == "Fixed":
        return None
    mode = next(key for key, mode in _MODES.items() if mode == engine.dss.Solution.Mode())
    return next((key for key in ([mode, "daily"] if mode == "duty" else [mode]) if engine.get(element, key)), None)


def reactive_range(engine: Engine, element: str) -> dict[str, str]:
    """What OpenDSS resets whenever a generator's power is written, also by a shape of actual values."""
    return {key: engine.get(element, key) for key in ("Maxkvar", "Minkvar")} if class_of(element) == "generator" else {}

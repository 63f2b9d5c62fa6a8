"""A model's time. The package takes each zone's name for an American one, so the engine itself is asked."""

from __future__ import annotations

from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone
from typing import Any

import pandas as pd

_DATES = {"ISO": "%Y-%m-%d", "US": "%m-%d-%Y", "EURO": "%d-%m-%Y"}
_DAY = 86400


class Clock:
    """Times are seconds since 1970 in UTC. The engine turns them into its own text in a spare property."""

    def __init__(self, gld: Any, name: str, key: str) -> None:
        self._gld, self._place = gld, (name, key)
        self._format = f"{_DATES[gld.global_getvar('dateformat')]} %H:%M:%S"
        self._is_unlisted = any("not found in 'tzinfo.txt'" in note["message"] for note in gld.get_messages())
        start = gld.global_getvar("starttime")
        wall = _seconds(self._parsed(start))
        # Near a change of the clocks, the days before and after have the two offsets that there may be.
        times = [wall - (_seconds(self.local(near)) - near) for near in (wall - _DAY, wall + _DAY)]
        self.first = times[0] if self.text(times[0]) == start else times[1]

    def text(self, time: int) -> str:
        self._gld.set_property(*self._place, f"{time}s")
        return str(self._gld.get_property(*self._place, typed=False)[1])

    def local(self, time: int) -> datetime:
        return self._parsed(self.text(time))

    def start(self, in_scenario: Callable[[datetime], pd.Timestamp]) -> pd.Timestamp:
        """The model's `starttime`. GridLAB-D misreads an offset's minutes, and has no summer time for a zone that it
        does not list. Where that is all by which it differs from the scenario's zone, that one is meant."""
        wall = self.local(self.first)
        offset = timedelta(seconds=_seconds(wall) - self.first)
        noon = in_scenario(wall.replace(hour=12))
        miss = abs((noon.utcoffset() or timedelta()) - (noon.dst() or timedelta()) - offset)
        if miss < timedelta(hours=1) and (miss or self._is_unlisted):
            return in_scenario(wall)
        return pd.Timestamp(wall, tz=timezone(offset))

    def _parsed(self, text: str) -> datetime:
        return datetime.strptime(" ".join(text.split()[:2]), self._format)


def _seconds(wall: datetime) -> int:
    return int(wall.replace(tzinfo=UTC).timestamp())

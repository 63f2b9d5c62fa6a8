"""When a horizon starts, and what its slots are called."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from gridnash._errors import GridnashWarning, InputError
from gridnash.client.results import Info

Time = datetime | str


def instant(time: Time, info: Info) -> pd.Timestamp:
    """A time without an offset is local to the scenario."""
    try:
        stamp = pd.Timestamp(time)
    except ValueError as error:
        raise InputError(f"start: {error}; write it like 2026-01-05T00:00:00Z") from None
    return _zoned(pd.DatetimeIndex([stamp]), info, "start")[0]


def slot_start(start: pd.Timestamp, slot: int, info: Info) -> pd.Timestamp:
    return start + pd.Timedelta(minutes=slot * info.slot_minutes)


def first_time(index: pd.Index[Any], info: Info, place: str) -> pd.Timestamp | None:
    """The start of an index of times, which must be one slot apart."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex) or index.empty:
        return None
    times = _zoned(index, info, place)
    uneven = (times[1:] - times[:-1]) != pd.Timedelta(minutes=info.slot_minutes)
    if uneven.any():
        k = int(uneven.argmax())
        raise InputError(
            f"{place}: goes from {times[k]} to {times[k + 1]}, but a slot has {info.slot_minutes} minutes; "
            f"use `.resample('{info.slot_minutes}min').mean()`"
        )
    return times[0]


def timeline(
    tree: Mapping[str, Any], start: Time | None, info: Info
) -> tuple[pd.Timestamp | None, list[pd.Index[Any]]]:
    """When the first slot begins, and the labels that the user's own series give the slots."""
    first = None if start is None else instant(start, info)
    indexes = []
    for place, series in _pandas_series(tree, ""):
        own = first_time(series.index, info, place)
        if start is None and own is not None:
            if first is not None and own != first:
                raise InputError(f"{place}: begins at {own} and another series at {first}; cut them to one window")
            first = own
        indexes.append(series.index)
    return first, indexes


def labels(
    own: Sequence[pd.Index[Any]], first: pd.Timestamp | None, number: int, info: Info, slots: int
) -> pd.Index[Any]:
    """For so many slots: the user's own, so that results line up with the user's tables; else times, or numbers."""
    if (index := next((index for index in own if len(index) >= slots), None)) is not None:
        return index[:slots]
    if first is None:
        return pd.RangeIndex(number, number + slots, name="slot")
    return pd.date_range(first, periods=slots, freq=pd.Timedelta(minutes=info.slot_minutes), name="time")


def _pandas_series(tree: Mapping[str, Any], place: str) -> Iterator[tuple[str, pd.Series[Any]]]:
    for key, value in tree.items():
        if isinstance(value, pd.Series):
            yield f"{place}{key}", value
        elif isinstance(value, Mapping):
            yield from _pandas_series(value, f"{place}{key}.")


def _zoned(times: pd.DatetimeIndex, info: Info, place: str) -> pd.DatetimeIndex:
    if times.hasnans:
        raise InputError(f"{place}: a time is missing")
    if times.tz is not None:
        _check_summer_time(times, place)
        return times
    try:
        return times.tz_localize(_zone(info.time_zone), ambiguous="infer")
    except Exception as error:  # The class depends on the version of pandas.
        raise InputError(
            f"{place}: the clocks of {info.time_zone} change here ({error}); give the times a zone with `tz_localize`"
        ) from None


def _zone(name: str) -> tzinfo:
    """Given a name, pandas 2 would take pytz, which knows no summer time after 2037."""
    if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(\d\d?):?(\d\d)?", name):
        sign, hours, minutes = offset.groups("0")
        return timezone(int(f"{sign}1") * timedelta(hours=int(hours), minutes=int(minutes)))
    return ZoneInfo(name)


def _check_summer_time(times: pd.DatetimeIndex, place: str) -> None:
    """The same fault in times that already have a zone of pytz."""
    name, late = getattr(times.tz, "zone", None), times[times.year > 2037]
    if name and not late.tz_localize(None).equals(late.tz_convert(ZoneInfo(name)).tz_localize(None)):
        note = (
            f"{place}: pandas gives {name} no summer time after 2037, so these times are an hour off the local clock; "
            f"use `zoneinfo.ZoneInfo({name!r})` as their zone"
        )
        warnings.warn(note, GridnashWarning, stacklevel=1)

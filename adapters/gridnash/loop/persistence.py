"""A forecast for a simulator that tells only the present."""

from __future__ import annotations

from collections.abc import Sequence


class Persistence:
    """The present value for the first slot; for each other, the latest at its time of day, or else the present."""

    def __init__(self, slot_minutes: int, past: Sequence[float] = ()) -> None:
        """`past` holds the values of the slots before slot 0."""
        self._day = max(round(1440 / slot_minutes), 1)
        self._latest = {slot % self._day: float(value) for slot, value in enumerate(past, start=-len(past))}

    def observe(self, slot: int, value: float) -> None:
        self._latest[slot % self._day] = value

    def forecast(self, slot: int, slots: int) -> list[float]:
        """From a slot that has been observed."""
        present = self._latest[slot % self._day]
        return [self._latest.get(later % self._day, present) for later in range(slot, slot + slots)]

    @property
    def is_guessing(self) -> bool:
        """Whether the values vary, and some time of day is yet to be seen."""
        return len(self._latest) < self._day and len(set(self._latest.values())) > 1

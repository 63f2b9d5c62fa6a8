"""Reading and editing the elements of an OpenDSS context."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager
from typing import Any

from opendssdirect import DSSException

from gridnash._errors import SimulationError

PROTECTION = ("fuse", "relay", "recloser")


class Diverged(Exception):
    pass


class Engine:
    """Elements go by their full names, such as `Load.north`."""

    def __init__(self, dss: Any) -> None:
        self.dss = dss
        self.arrays = dss.to_dss_python().ActiveCircuit
        """The same circuit, with NumPy arrays in place of lists."""

    def another(self) -> Engine:
        # A new context moves the process to the folder in which the library was loaded.
        with chdir(os.getcwd()):
            return Engine(self.dss.NewContext())

    def run(self, script: str) -> None:
        with chdir(os.getcwd()):
            self.dss.Text.Commands(script)

    def run_at(self, hour: float, script: str) -> None:
        """With the clock at that hour, before and after."""
        self.dss.Solution.DblHour(hour)
        self.run(script)
        self.dss.Solution.DblHour(hour)

    def names(self, *classes: str) -> list[str]:
        return [name for name in self.dss.Circuit.AllElementNames() if not classes or class_of(name) in classes]

    def select(self, element: str) -> Any:
        self.dss.Circuit.SetActiveElement(element)
        return self.dss.CktElement

    def get(self, element: str, key: str) -> str:
        self.select(element)
        return str(self.dss.Properties.Value(key))

    def number(self, element: str, key: str) -> float:
        return float(self.get(element, key))

    def given(self, element: str) -> dict[str, Any]:
        """The properties that were set, by their names in lower case."""
        self.select(element)
        return {key.lower(): value for key, value in json.loads(self.dss.Element.ToJSON()).items()}

    def edit(self, element: str, values: Mapping[str, object]) -> None:
        if values:
            self.dss.Text.Command(edit(element, values))

    def option(self, key: str) -> str:
        self.dss.Text.Command(f"Get {key}")
        return str(self.dss.Text.Result())

    def drawn(self, element: str) -> float:
        """In kW, in the last solution."""
        return float(sum(self.select(element).Powers()[::2]))


def edit(element: str, values: Mapping[str, object]) -> str:
    return f'Edit "{element}" {assignments(values)}'


def assignments(values: Mapping[str, object]) -> str:
    return " ".join(f"{key}={_word(str(value))}" for key, value in values.items())


def class_of(element: str) -> str:
    return element.partition(".")[0].lower()


@contextmanager
def failing_as(context: str) -> Iterator[None]:
    try:
        yield
    except (DSSException, Diverged) as error:
        raise SimulationError(f"{context}: {error}") from error


def _word(text: str) -> str:
    return f'"{text}"' if " " in text and text[0] not in '[("' else text

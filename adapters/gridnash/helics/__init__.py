"""HELICS: a federate of plain numbers from a JSON file (`run`), or a federate with its own daemon for each company.

The grid federate uses `Companies`, a `Client` for all of them at once. Each company calls `serve`,
or runs `python -m gridnash.helics`. Import `pypsa` and `pyproj` before this module: HELICS breaks them otherwise.
"""

from gridnash.companies.post import Faults
from gridnash.helics._company import serve
from gridnash.helics._federation import broker, federate
from gridnash.helics._grid import Companies
from gridnash.helics._values import run

__all__ = ["Companies", "Faults", "broker", "federate", "run", "serve"]

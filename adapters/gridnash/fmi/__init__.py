"""FMI 2: a co-simulation FMU made from a scenario. It needs Python with this package where it runs."""

from gridnash._errors import needs_extra

with needs_extra("fmi"):
    from gridnash.fmi._build import build

__all__ = ["build"]

"""GridLAB-D: a model whose inverters, generators and loads follow the setpoints, through its own Python package."""

from gridnash._errors import needs_extra

with needs_extra("gridlabd"):
    from gridnash.gridlabd._feeder import Feeder, Microgrid

__all__ = ["Feeder", "Microgrid"]

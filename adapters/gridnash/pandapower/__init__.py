"""pandapower: a controller for `run_timeseries`, and a market that quotes the nodal prices of an optimal power flow."""

from gridnash._errors import needs_extra

with needs_extra("pandapower"):
    from gridnash.pandapower._case import Case, from_net
    from gridnash.pandapower._controller import DispatchController
    from gridnash.pandapower._market import OpfMarket
    from gridnash.pandapower._wiring import Microgrid

__all__ = ["Case", "DispatchController", "Microgrid", "OpfMarket", "from_net"]

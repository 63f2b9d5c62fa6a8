"""OpenDSS: a feeder whose storage, generators and solar plants follow the setpoints and report their state back."""

from gridnash._errors import needs_extra

with needs_extra("opendss"):
    from gridnash.opendss._case import Case, from_circuit
    from gridnash.opendss._feeder import Feeder
    from gridnash.opendss._wiring import Microgrid

__all__ = ["Case", "Feeder", "Microgrid", "from_circuit"]

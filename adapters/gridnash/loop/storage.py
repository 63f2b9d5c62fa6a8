"""A simulator's battery. A slot of Δ hours turns its energy e into

(1 − self_discharge_per_hour)^Δ · e + Δ · (charge_efficiency · charge − discharge / discharge_efficiency)
"""

from __future__ import annotations

from dataclasses import asdict, dataclass
from math import inf

from gridnash.client.results import Message


@dataclass(frozen=True, kw_only=True)
class Store:
    """With the keys, units and signs of the scenario."""

    capacity: float
    energy_min: float = 0.0
    charge_max: float = inf
    discharge_max: float = inf
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    self_discharge_per_hour: float = 0.0

    def after(self, energy: float, power: float, hours: float) -> float:
        drawn = power / self.discharge_efficiency if power > 0 else power * self.charge_efficiency
        return float((1 - self.self_discharge_per_hour) ** hours * energy - hours * drawn)

    def possible(self, energy: float, power: float, hours: float) -> float:
        """The nearest power that the store can keep up for so long."""
        idle = self.after(energy, 0.0, hours)
        most_out = min(self.discharge_max, (idle - self.energy_min) * self.discharge_efficiency / hours)
        most_in = min(self.charge_max, (self.capacity - idle) / self.charge_efficiency / hours)
        return min(max(power, -max(most_in, 0.0)), max(most_out, 0.0))

    def driven(self, energy: float, power: float, left: float, hours: float) -> float:
        """What a vehicle uses on the road in a slot whose setpoints are this power and the energy `left`."""
        return max(self.after(energy, power, hours) - left, 0.0)

    def table(self, energy: float) -> Message:
        """Its table in a scenario. One that starts under its minimum cannot end where it began."""
        final = {"energy_final": self.energy_min} if energy < self.energy_min else {}
        return asdict(self) | {"energy_initial": energy} | final

"""An OpenDSS feeder follows a day of setpoints, planned anew each hour, and the day ends in a study."""

from tempfile import TemporaryDirectory

from opendssdirect import dss
from profiles import HERE, market, two_microgrids

import gridnash
from gridnash.opendss import Feeder, Microgrid

demand = two_microgrids(days=2)
dss.Text.Command(f'Redirect "{HERE / "feeder.dss"}"')
for name, kilowatts in demand.items():
    dss.Text.Command(f"New LoadShape.{name} npts={len(kilowatts)} interval=1 mult={kilowatts.tolist()}")
    dss.Text.Command(f"Load.{name}.daily={name}")

microgrids = {
    "north": Microgrid(loads=["Load.north"], devices={"store": "Storage.north"}),
    "south": Microgrid(loads=["Load.south"], devices={"store": "Storage.south", "engine": "Generator.engine"}),
}

with gridnash.start(HERE / "microgrids.toml") as daemon:
    feeder = Feeder(dss, daemon, microgrids, demand, prices=market)
    voltages = []
    for _ in range(24):
        feeder.step()
        voltages.append(min(dss.Circuit.AllBusMagPu()))

print(feeder.history.measured.round(1).to_string())
with TemporaryDirectory() as folder:  # Give a folder of your own to keep the tables and report.html.
    summary = feeder.history.write(folder, baselines=["no-batteries"])
print(f"cost: {summary['total_cost']:.2f}")
print(f"lowest voltage: {min(voltages):.4f} pu")

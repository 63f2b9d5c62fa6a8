"""Steps through a day against a market written in Python, with forecasts from the week before, and writes a report."""

from profiles import HERE, market, two_microgrids

import gridnash

demand = two_microgrids(days=8)
past, day = demand.iloc[:-24], demand.iloc[-24:]

with gridnash.start(HERE / "microgrids.toml") as daemon:
    for time in day.index:
        # A simulator would carry the setpoints out, and tell `daemon.settle` where its devices did otherwise.
        step = daemon.step(day.loc[time], start=time, past=past, prices=market, commit_slots=6)
        if step.plan is not None:
            print(f"{time}: {step.plan.status} in {step.plan.rounds} rounds, {step.plan.cost:.2f} EUR")

print(daemon.history.dispatched.xs("power", axis=1, level="quantity").round(1))
summary = daemon.history.write("rolling", baselines=["no-batteries"])
print(f"The batteries took {summary['value_of_batteries']:.2f} EUR off the bill; see rolling/report.html")

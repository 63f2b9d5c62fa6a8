"""The broker and the federates of the HELICS tests. HELICS gets processes of its own, as it breaks later imports."""

import json
import sys

import helics as h

from adapter_case import DEMAND, SOLAR, four_steps, market, stored
from gridnash.helics import Companies, broker, federate


def run_broker(federates=3):
    with broker(federates=int(federates)) as address:
        print(address, flush=True)
        sys.stdin.read()


def run_grid(address):
    """Reports each slot in a line, and waits for a line before the next."""
    energy, output = 100.0, 0.0
    with federate("grid", address) as grid, Companies(grid, ["north", "south"]) as companies:
        for slot in range(4):
            window = slice(slot, slot + 4)
            readings = {"generators": {"south": {"engine": output}}, "renewables": {"north": {"pv": SOLAR[window]}}}
            dispatch = companies.plan(DEMAND[window], {"north": {"store": energy}}, prices=market(), **readings)
            power, time = dispatch.to_frame("power").iloc[0], grid.current_time
            energy, output = stored(energy, power["north", "store"]), power["south", "engine"]
            report = {
                "time": time,
                "status": dispatch.status,
                "measured": [*(DEMAND.iloc[slot] - power.groupby("microgrid").sum()), energy, output],
                "planned": [*dispatch.to_frame("purchase").iloc[0], dispatch.to_frame("energy").iloc[0].item(), output],
            }
            print("slot", json.dumps(report), flush=True)
            sys.stdin.readline()
            companies.advance(1800 * (slot + 1))


def run_stepping_grid(address):
    """The companies' daemons carry the states on, and plan in every other slot."""
    with federate("grid", address) as grid, Companies(grid, ["north", "south"]) as companies:
        print("slots", json.dumps(four_steps(companies, market())), flush=True)


def run_impatient_grid(address):
    """Reports each step in a line, and waits for a line before the next."""
    with federate("grid", address) as grid, Companies(grid, ["north", "south"], deadline=3) as companies:
        for slot in range(3):
            step = companies.step(DEMAND.iloc[slot].to_dict(), forecasts=DEMAND[slot:], prices=market())
            report = {"status": step.plan.status, "south": step.microgrids["south"].purchase}
            print("slot", json.dumps(report | {"absences": companies.absences.to_numpy().tolist()}), flush=True)
            sys.stdin.readline()
            companies.advance(1800 * (slot + 1))


def run_busy_grid(address):
    """Asks more often at one time than the federation allows iterations, beside a federate that interrupts it."""
    with federate("grid", address, core_init="--max_iterations=20") as grid:
        h.helicsFederateRegisterSubscription(grid, "weather", "")
        h.helicsFederateRegisterGlobalTypePublication(grid, "voltage", "double", "")
        with Companies(grid, ["north", "south"], timeout=30) as companies:
            for _ in range(30):
                companies.ask({"type": "status"})
            times = [grid.current_time, companies.advance(3600)]
            dispatch = companies.plan(DEMAND[:4], prices=market())
            print(json.dumps([*times, grid.current_time, companies.advance(7200), dispatch.status]))


def run_weather(address):
    """Steps as the federates of the HELICS user guide do, and leaves before the others."""
    with federate("weather", address) as weather:
        h.helicsFederateSetFlagOption(weather, h.HELICS_FLAG_WAIT_FOR_CURRENT_TIME_UPDATE, True)
        h.helicsFederateRegisterSubscription(weather, "voltage", "")
        sun = h.helicsFederateRegisterGlobalTypePublication(weather, "weather", "double", "")
        h.helicsFederateEnterExecutingMode(weather)
        for time in range(900, 5400, 900):
            h.helicsPublicationPublishDouble(sun, h.helicsFederateRequestTime(weather, time))


def run_foreign_grid(address):
    """Knows only the manual: requests are string values, and each is an iteration."""
    with federate("grid", address) as grid:
        requests = h.helicsFederateRegisterGlobalTypePublication(grid, "north/request", "string", "")
        replies = h.helicsFederateRegisterSubscription(grid, "north/reply", "")
        h.helicsFederateEnterExecutingMode(grid)
        for number, kind in enumerate(["hello", "close"], start=1):
            h.helicsPublicationPublishString(requests, json.dumps({"number": number, "message": {"type": kind}}))
            while not h.helicsInputIsUpdated(replies):
                h.helicsFederateRequestTimeIterative(grid, 1, h.HELICS_ITERATION_REQUEST_ITERATE_IF_NEEDED)
            print(json.loads(h.helicsInputGetString(replies))["message"]["type"], grid.current_time)


def run_plant(address):
    """As GridLAB-D: complex VA, no iterations, and a period. It publishes for the next slot after each step."""
    with federate("plant", address) as plant:
        h.helicsFederateSetTimeProperty(plant, h.HELICS_PROPERTY_TIME_PERIOD, 1800)
        h.helicsFederateSetFlagOption(plant, h.HELICS_FLAG_WAIT_FOR_CURRENT_TIME_UPDATE, True)
        register = h.helicsFederateRegisterGlobalTypePublication
        load, meter = register(plant, "load", "complex", "VA"), register(plant, "meter", "double", "MW")
        soc, price = register(plant, "soc", "double", "%"), register(plant, "price", "double", "$/MWh")
        charging = h.helicsFederateRegisterSubscription(plant, "charging", "W")
        energy, bought = 100.0, None

        def publish(slot):
            h.helicsPublicationPublishComplex(load, 1e3 * DEMAND["north"].iloc[slot] * (1 + 0.75j))
            h.helicsPublicationPublishDouble(soc, energy / 2)
            h.helicsPublicationPublishDouble(price, 300.0 if slot % 2 else 50.0)
            if bought is not None:
                h.helicsPublicationPublishDouble(meter, bought / 1e3)

        h.helicsFederateEnterInitializingMode(plant)
        publish(0)
        h.helicsFederateEnterExecutingMode(plant)
        for slot in range(4):
            if slot:
                h.helicsFederateRequestTime(plant, 1800 * slot)
            power = -h.helicsInputGetDouble(charging) / 1e3
            energy, bought = stored(energy, power), DEMAND["north"].iloc[slot] - power
            print("slot", json.dumps({"power": power, "energy": energy}), flush=True)
            publish(slot + 1)


if __name__ == "__main__":
    globals()[f"run_{sys.argv[1]}"](*sys.argv[2:])

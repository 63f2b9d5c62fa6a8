"""Prints what the federate of a JSON file makes of each value. HELICS gets this process to itself."""

import json
import sys
from contextlib import suppress
from pathlib import Path
from threading import Thread

import helics as h

import gridnash
import gridnash.helics

SITE = {"format": 1, "power_unit": "kW", "horizon": {"slots": 3}, "market": {"intercept": 0.1, "slope": 1e-12}}


def publish(core, kind, unit, value):
    with suppress(h.HelicsException):
        plant = h.helicsCreateValueFederateFromConfig(json.dumps(core | {"name": "plant"}))
        port = h.helicsFederateRegisterGlobalTypePublication(plant, "value", kind, unit)
        h.helicsFederateEnterInitializingMode(plant)
        match value:
            case {"re": real, "im": imaginary}:
                h.helicsPublicationPublishComplex(port, complex(real, imaginary))
            case list():
                h.helicsPublicationPublishVector(port, value)
            case str():
                h.helicsPublicationPublishString(port, value)
            case int() | float():
                h.helicsPublicationPublishDouble(port, value)
        h.helicsFederateEnterExecutingMode(plant)
        h.helicsFederateRequestTime(plant, 3600)
        h.helicsFederateDisconnect(plant)


def read(number, kind, unit, value, entry):
    broker = h.helicsCreateBroker("inproc", f"broker{number}", "--federates=2 --loglevel=no_print")
    core = {"core_type": "inproc", "core_init_string": f"--broker=broker{number} --federates=1"}
    plant = Thread(target=publish, args=(core | {"core_name": f"plant{number}"}, kind, unit, value), daemon=True)
    plant.start()
    own = {"scenario": "site.json", "stop_seconds": 3600, "forecast": "constant"}
    entry = {"key": "value", "info": "home.demand"} | entry
    config = core | {"name": "gridnash", "core_name": f"own{number}", "gridnash": own, "subscriptions": [entry]}
    Path("federate.json").write_text(json.dumps(config))
    try:
        home = gridnash.helics.run("federate.json", timeout=60).dispatches[0].microgrids["home"]
        return (home.price if entry["info"] == "intercept" else home.purchase).tolist()
    except gridnash.InputError as error:
        return str(error)
    finally:
        plant.join(10)
        h.helicsBrokerDisconnect(broker)


if __name__ == "__main__":
    Path("site.json").write_text(json.dumps(SITE | {"microgrids": [{"name": "home", "demand": 1}]}))
    results = [read(number, *case) for number, case in enumerate(json.loads(sys.argv[1]))]
    Path("results.json").write_text(json.dumps(results))

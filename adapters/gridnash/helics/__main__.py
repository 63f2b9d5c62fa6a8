"""A federate and its daemon as a process."""

import argparse
import sys

import gridnash
from gridnash.helics import federate, run, serve


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m gridnash.helics",
        description="Joins a HELICS federation with a daemon of its own: as a JSON file says, or as a company.",
        epilog="examples: python -m gridnash.helics --config federate.json; "
        "python -m gridnash.helics north.toml --name north --broker tcp://127.0.0.1:23404",
    )
    parser.add_argument("scenario", nargs="?", help="the company's scenario file")
    parser.add_argument("--config", help="the JSON file of a federate of plain numbers")
    parser.add_argument("--name", help="the name by which the grid federate knows the company")
    parser.add_argument("--method", help="for a company, in place of the method that its scenario names")
    parser.add_argument("--out", help="for a company, a folder for its own study")
    parser.add_argument("--broker", help="the broker's address")
    parser.add_argument("--interface", default="127.0.0.1", help="the address to listen on (default: %(default)s)")
    parser.add_argument("--core-init", default="", help="further options of the HELICS core")
    parser.add_argument("--timeout", type=float, help="the longest silence of the other federates, in seconds")
    arguments = parser.parse_args()
    company_arguments = [arguments.scenario, arguments.name]
    if (
        any([*company_arguments, arguments.method, arguments.out])
        if arguments.config
        else not all([*company_arguments, arguments.broker])
    ):
        parser.error("give either --config, or a scenario with --name and --broker")
    try:
        if arguments.config:
            run(arguments.config, broker=arguments.broker, timeout=arguments.timeout)
            return 0
        # The federate comes first, so that the others hear of a scenario that is refused.
        with (
            federate(
                arguments.name, arguments.broker, interface=arguments.interface, core_init=arguments.core_init
            ) as company,
            gridnash.start(arguments.scenario, method=arguments.method) as client,
        ):
            serve(company, client, timeout=arguments.timeout, out=arguments.out)
    except gridnash.GridnashError as error:
        print(f"{arguments.name or arguments.config}: {error}", file=sys.stderr)
        return 2 if isinstance(error, gridnash.StartError | gridnash.InputError) else 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())

"""Makes an FMU from the command line."""

import argparse
import sys

from gridnash import GridnashError
from gridnash.fmi import build


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m gridnash.fmi",
        description="Makes an FMI 2 co-simulation FMU from a scenario.",
        epilog="example: python -m gridnash.fmi site.toml site.fmu --start 2026-01-05",
    )
    parser.add_argument("scenario", help="the scenario file")
    parser.add_argument("fmu", help="the file to write")
    parser.add_argument("--input", action="append", help="an input, such as north.store.soc, in place of the usual")
    parser.add_argument("--start", help="the time of second 0")
    parser.add_argument("--commit-slots", type=int, help="slots carried out before planning again")
    parser.add_argument("--method", help="in place of the scenario's")
    parser.add_argument("--out", help="a folder to which the FMU writes its study when it is terminated")
    arguments = parser.parse_args()
    try:
        options = {key: getattr(arguments, key) for key in ("start", "commit_slots", "method", "out")}
        print(build(arguments.scenario, arguments.fmu, inputs=arguments.input, **options))
    except GridnashError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())

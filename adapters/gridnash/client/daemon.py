"""The two ways to get a client: start a daemon, or connect to one."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from gridnash._errors import InputError
from gridnash.client.keys import read_keys
from gridnash.client.link import SocketLink
from gridnash.client.process import DaemonProcess
from gridnash.client.run import Client
from gridnash.client.scenario import Scenario, to_json, with_files

TIMEOUT = 120.0
RETRIES = 2


def start(
    scenario: Scenario,
    *,
    method: str | None = None,
    conduct: str | None = None,
    max_rounds: int | None = None,
    tolerance: float | None = None,
    seed: int | None = None,
    state: str | os.PathLike[str] | None = None,
    flags: Sequence[str] = (),
    timeout: float = TIMEOUT,
    retries: int = RETRIES,
) -> Client:
    """Starts a daemon on a free loopback port. It ends with the client, or with this process however that ends.

    Args:
        scenario: The path of a scenario file, or its tree as dictionaries and lists.
        method, conduct, max_rounds, tolerance, seed: Replace the keys of the scenario's `[method]`.
        state: A file in which the daemon keeps what it has learned, and from which it resumes.
        flags: Further arguments of `gridnash serve`.
        timeout: The seconds to wait for the start, and for each attempt at a request.
        retries: How often a request is sent again.
    """
    _check_patience(timeout, retries)
    options = {"method": method, "conduct": conduct, "max-rounds": max_rounds, "tolerance": tolerance, "seed": seed}
    settings = [f"--{name}={value}" for name, value in options.items() if value is not None]
    source = to_json(with_files(scenario, os.path.abspath)) if isinstance(scenario, Mapping) else Path(scenario)
    token, place = _token(None), os.getcwd()

    def link(flags: Sequence[str], folder: str | None = None) -> SocketLink:
        bind = [] if any(flag.startswith("--bind") for flag in flags) else ["--bind=tcp://127.0.0.1:0"]
        with TemporaryDirectory(prefix="gridnash-") as temporary:
            path = source if isinstance(source, Path) else Path(temporary, "scenario.json")
            if isinstance(source, str):
                path.write_text(source, encoding="utf-8")
            process = DaemonProcess([*settings, *bind, *flags, "--", str(path)], timeout, folder)
        return SocketLink(process.endpoint, token, timeout, retries, process)

    kept = [] if state is None else [f"--state={state}"]
    return Client(link([*kept, *flags]), "default", lambda: link(flags, place))


def connect(
    endpoint: str = "tcp://127.0.0.1:5555",
    *,
    run: str | None = None,
    token: str | None = None,
    server_key: str | bytes | None = None,
    key_file: str | os.PathLike[str] | None = None,
    timeout: float = TIMEOUT,
    retries: int = RETRIES,
) -> Client:
    """Connects to a daemon that is running.

    Args:
        endpoint: What the daemon printed after `listening on`.
        run: A run with this name goes on where it stood and stays open. Default: a new one, forgotten on closing.
        token: Default: the environment's `GRIDNASH_TOKEN`.
        server_key: The public key of a daemon with `--key-file`. All traffic is then encrypted.
        key_file: This client's file from `gridnash keygen`, for a daemon with `--client-keys`.
        timeout: The seconds to wait for each attempt at a request.
        retries: How often a request is sent again after silence, a lost connection or `busy`.
    """
    _check_patience(timeout, retries)
    link = partial(SocketLink, endpoint, _token(token), timeout, retries, keys=read_keys(server_key, key_file))
    return Client(link(), run, link)


def _token(token: str | None) -> str | None:
    return token or os.environ.get("GRIDNASH_TOKEN")


def _check_patience(timeout: float, retries: int) -> None:
    if not 0 < timeout <= 1e9 or retries < 0:
        raise InputError(f"`timeout` is {timeout} and `retries` {retries}; give seconds above 0 and a count from 0")

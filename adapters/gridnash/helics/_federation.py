"""Brokers and federates that end when a peer does, and waits that have a limit."""

import random
import socket
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from gridnash._errors import SimulationError, needs_extra

with needs_extra("helics"):
    import helics as h

Federate = Any
"""A `helics.HelicsValueFederate` or `helics.HelicsCombinationFederate`."""

LOOPBACK = "127.0.0.1"
END_OF_TIME: float = h.HELICS_TIME_MAXTIME
# How soon a dead broker or federate is noticed.
_PATIENCE = ("--tick=1s", "--timeout=10s")
# For a grid federate that sends its requests as iterations. After so many at one time, HELICS moves the time on.
_ITERATIONS = "--max_iterations=2000000000"
# Cores get their ports from just above the broker's. These lie below the range that systems hand out by themselves.
_PORTS = range(20_000, 30_000)
_SPARE_PORTS = 16
_PAUSE_SECONDS = 0.0005


@contextmanager
def broker(federates: int, *, interface: str = LOOPBACK, port: int | None = None, init: str = "") -> Iterator[str]:
    """Runs a broker in this process and gives its address.

    Args:
        federates: How many must join: the companies, the grid, and any others.
        interface: The address to listen on.
        port: Default: a free one. HELICS also takes some of those above it.
        init: Further options of `helics_broker`.
    """
    port = port or _free_ports(interface, federates + _SPARE_PORTS)
    options = f"--federates={federates} --local_interface=tcp://{interface} --port={port} {_options(init)}"
    with failing_as(f"cannot start a HELICS broker on {interface}:{port}"):
        handle = h.helicsCreateBroker("zmq", f"gridnash-{uuid.uuid4().hex}", options)
    try:
        yield f"tcp://{interface}:{port}"
    finally:
        h.helicsBrokerWaitForDisconnect(handle, 2000)
        with suppress(h.HelicsException):
            h.helicsBrokerDisconnect(handle)


@contextmanager
def federate(name: str, broker: str, *, interface: str = LOOPBACK, core_init: str = "") -> Iterator[Federate]:
    """Joins a federation. An exception inside the block ends it for all, with that exception's message.

    Args:
        broker: The broker's address, such as `tcp://127.0.0.1:23404`.
        interface: The address of this host at which the broker can reach it.
        core_init: Further options of the HELICS core.
    """
    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
    options = f"--federates=1 --broker_address={broker} --local_interface=tcp://{interface} {_options(core_init)}"
    h.helicsFederateInfoSetCoreInitString(info, options)
    with failing_as(f"{name} cannot join {broker}; is no broker there, is the name taken, or has a federate failed?"):
        handle = h.helicsCreateCombinationFederate(name, info)
    with ending_on_error(handle):
        yield handle


@contextmanager
def ending_on_error(handle: Federate) -> Iterator[None]:
    """Leaves the federation after the block, and ends it for all if the block fails."""
    name = handle.name
    try:
        yield
    except BaseException as error:
        with suppress(h.HelicsException):
            # Unlike the federate's own call, the core's does not wait for a request that is under way.
            h.helicsCoreGlobalError(
                h.helicsFederateGetCore(handle), 1, f"{name} failed: {error or type(error).__name__}".encode()
            )
        raise
    finally:
        with suppress(h.HelicsException):
            h.helicsFederateDisconnect(handle)


@contextmanager
def failing_as(context: str) -> Iterator[None]:
    try:
        yield
    except h.HelicsException as error:
        raise SimulationError(f"{context}: {error}") from error


def enter(federate: Federate, timeout: float | None) -> None:
    with failing_as("the federation did not start (do all use the same names and keys?)"):
        h.helicsFederateEnterExecutingModeAsync(federate)
        wait(lambda: h.helicsFederateIsAsyncOperationCompleted(federate), timeout, "not all federates have joined")
        h.helicsFederateEnterExecutingModeComplete(federate)


def request_time(
    federate: Federate, until: float, timeout: float | None, *, iterates: bool, poll: Callable[[], bool] = bool
) -> float:
    """The time that is granted. A new value makes it an earlier one, or the same again if it `iterates`."""
    # A forced iteration would be granted without waiting for the others.
    mode = h.HELICS_ITERATION_REQUEST_ITERATE_IF_NEEDED if iterates else h.HELICS_ITERATION_REQUEST_NO_ITERATION
    with failing_as("the federation has ended"):
        h.helicsFederateRequestTimeIterativeAsync(federate, until, mode)
        fault = "the other federates have not answered"
        wait(lambda: h.helicsFederateIsAsyncOperationCompleted(federate), timeout, fault, poll)
        granted, _ = h.helicsFederateRequestTimeIterativeComplete(federate)
    if h.helicsFederateGetState(federate) == h.HELICS_STATE_ERROR:
        raise SimulationError("the federation has ended: a federate or the broker has failed or died; see their logs")
    return float(granted)


def wait(is_done: Callable[[], bool], timeout: float | None, fault: str, poll: Callable[[], bool] = bool) -> None:
    """Unlike the blocking calls of HELICS, this has a time limit and heeds Ctrl-C. `poll` tells of signs of life."""
    heard = time.monotonic()
    while not is_done():
        if poll():
            heard = time.monotonic()
        silence = time.monotonic() - heard
        if timeout is not None and silence > timeout:
            raise SimulationError(f"{fault} after {timeout:g} s; see their logs, or raise `timeout`")
        time.sleep(min(max(_PAUSE_SECONDS, silence / 20), 0.1))


def _options(extra: str) -> str:
    return " ".join([*(option for option in (*_PATIENCE, _ITERATIONS) if option.partition("=")[0] not in extra), extra])


def _free_ports(interface: str, count: int) -> int:
    for first in random.SystemRandom().sample(_PORTS, 20):
        with suppress(OSError):
            for port in range(first, first + count):
                with socket.socket() as trial:
                    trial.bind((interface, port))
            return first
    raise SimulationError(f"found no free ports on {interface}; give an address of this host, or a `port`")

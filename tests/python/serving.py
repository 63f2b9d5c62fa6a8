"""Starts `gridnash serve` on loopback and plays a simulator against it with libzmq."""

import json
import os
import random
import socket
import subprocess
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psutil
import zmq

FIXTURE = Path(__file__).parents[1] / "state-format-1"
SCENARIO = FIXTURE / "scenario.toml"
SLOTS = 4
HELLO = {"type": "hello"}
STATUS = {"type": "status"}

GREETING = b"\xff" + bytes(8) + b"\x7f\x03\x01" + b"NULL".ljust(52, b"\0")
READY = b"\x04\x1c\x05READY\x0bSocket-Type\0\0\0\x06DEALER"


def command(binary, *flags, scenario=SCENARIO, bind="tcp://127.0.0.1:0"):
    return [binary, "serve", str(scenario), "--bind", bind, *map(str, flags)]


def environment(**variables):
    return {key: value for key, value in os.environ.items() if key != "GRIDNASH_TOKEN"} | variables


def refusal(binary, *flags, status=2, **where):
    """The message of a daemon that must not start."""
    ran = subprocess.run(
        command(binary, *flags, **where), capture_output=True, text=True, timeout=60, env=environment()
    )
    assert (ran.returncode, ran.stdout) == (status, ""), ran.stderr
    return ran.stderr


def connect(endpoint, kind=zmq.REQ, **options):
    client = zmq.Context.instance().socket(kind)
    for name, value in ({"rcvtimeo": 60_000, "linger": 0} | options).items():
        setattr(client, name, value)
    client.connect(endpoint)
    return client


def keygen(binary, path):
    """Writes a key file, and returns its public key."""
    return subprocess.run([binary, "keygen", path], capture_output=True, text=True, check=True).stdout.strip()


def curve(server_key):
    """The options of a socket that encrypts, under a new key of its own."""
    public, secret = zmq.curve_keypair()
    return {"curve_serverkey": server_key.encode(), "curve_publickey": public, "curve_secretkey": secret}


def ask(client, request):
    client.send_json(request)
    return client.recv_json()


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "waited a minute in vain"
        time.sleep(0.02)


class Daemon:
    """A child process that is killed, as by `kill -9`, at the end of a `with` block."""

    def __init__(
        self, binary, *flags, log=subprocess.DEVNULL, stdin=subprocess.DEVNULL, variables=None, key=None, **where
    ):
        self.security = curve(key) if key else {}
        self.process = subprocess.Popen(
            command(binary, *flags, **where),
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            env=environment(**variables or {}),
        )
        self.announced = self.process.stdout.readline().removeprefix("listening on ").strip()
        assert self.announced, f"the daemon ended with status {self.process.wait()}"
        self.endpoint = self.announced.replace("//0.0.0.0:", "//127.0.0.1:")
        self.sockets = []
        self.client = self.connect()

    def connect(self, kind=zmq.REQ, **options):
        self.sockets.append(connect(self.endpoint, kind, **self.security, **options))
        return self.sockets[-1]

    def connect_raw(self, opening=b""):
        self.sockets.append(socket.create_connection(("127.0.0.1", int(self.endpoint.split(":")[-1])), timeout=60))
        self.sockets[-1].sendall(opening)
        return self.sockets[-1]

    def ask(self, request):
        return ask(self.client, request)

    def counter(self, name):
        return self.ask(STATUS)["counters"][name]

    def megabytes(self):
        return psutil.Process(self.process.pid).memory_info().rss / 1e6

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for client in self.sockets:
            client.close()
        self.process.kill()
        with self.process:
            pass


def plan(run="default", horizon=0):
    """A plan with demands that no other run or horizon has."""
    draw = random.Random(f"{run} {horizon}")
    start = datetime(2026, 1, 5, tzinfo=UTC) + timedelta(hours=6 * horizon)
    grids = {name: {"demand": [draw.uniform(150, 350) for _ in range(SLOTS)]} for name in ("north", "south")}
    grids["north"]["batteries"] = {"store": {"soc": draw.uniform(0.3, 0.7)}}
    return {"type": "plan", "run": run, "horizon": horizon, "start": start.isoformat(), "microgrids": grids}


def quote(purchases):
    return [0.05 + 1e-4 * total + 2e-10 * total**3 for total in map(sum, zip(*purchases.values(), strict=True))]


def answer(probe):
    head = {key: probe[key] for key in ("run", "horizon", "round")}
    return head | {"type": "prices", "prices": quote(probe["purchases"])}


def settlement(dispatch):
    bought = {name: grid["purchase"][:1] for name, grid in dispatch["microgrids"].items()}
    head = {key: dispatch[key] for key in ("run", "horizon")}
    return head | {"type": "settle", "purchases": bought, "prices": quote(bought)}


def following(reply):
    """A simulator's next request: it answers a probe, settles a dispatch, and then plans again."""
    match reply["type"]:
        case "probe":
            return answer(reply)
        case "dispatch":
            return settlement(reply)
        case "ok":
            return plan(reply["run"], reply["horizon"] + 1)
    raise AssertionError(json.dumps(reply))


def negotiate(daemon, request):
    """Every exchange from `request` to the dispatch."""
    exchanges = [(request, daemon.ask(request))]
    while (reply := exchanges[-1][1])["type"] != "dispatch":
        request = following(reply)
        exchanges.append((request, daemon.ask(request)))
    return exchanges

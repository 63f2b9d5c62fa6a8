"""`serve --connect`: simulators that bind their own libzmq socket."""

import json
import socket
import subprocess
import time
from contextlib import ExitStack

import psutil
import pytest
import zmq

from serving import HELLO, SCENARIO, STATUS, Daemon, ask, environment, eventually, keygen, negotiate, plan, refusal


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def bind(stack):
    def bind(endpoint="tcp://127.0.0.1:*", kind=zmq.REQ, **options):
        # Its own context, whose end frees the endpoint before it returns.
        simulator = stack.enter_context(stack.enter_context(zmq.Context()).socket(kind))
        for name, value in ({"rcvtimeo": 30_000, "sndtimeo": 30_000, "linger": 0} | options).items():
            setattr(simulator, name, value)
        simulator.bind(endpoint)
        return simulator

    return bind


def where(simulator):
    return simulator.last_endpoint.decode()


def free_endpoint():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"


def test_it_listens_nowhere_and_serves_each_simulator(binary, bind, stack):
    first, second = bind(), bind()
    command = [binary, "serve", SCENARIO, "--connect", where(first), "--connect", where(second)]
    process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment()))
    stack.callback(process.kill)
    assert ask(first, plan("one"))["type"] == ask(second, plan("two"))["type"] == "probe"
    status = ask(first, STATUS)
    assert (sorted(status["runs"]), status["connections"]) == (["one", "two"], 2)
    assert all(s.status != psutil.CONN_LISTEN for s in psutil.Process(process.pid).net_connections())
    process.terminate()
    assert process.stdout.read() == f"connecting to {where(first)}\nconnecting to {where(second)}\n"
    assert process.wait() == 0


@pytest.mark.parametrize("scheme", ["tcp", "name", "ipc"])
def test_it_waits_for_a_simulator_and_for_its_restart(binary, bind, stack, scheme, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    endpoint = "ipc://s.sock" if scheme == "ipc" else free_endpoint()
    target = endpoint.replace("127.0.0.1", "localhost") if scheme == "name" else endpoint
    with Daemon(binary, "--connect", target) as daemon:
        for request, reply in expected(binary)[:3]:
            time.sleep(0.3)
            assert ask(bind(endpoint), request) == reply
            stack.close()
        daemon.process.terminate()
        assert daemon.process.wait(10) == 0


def expected(binary):
    with Daemon(binary) as daemon:
        return negotiate(daemon, plan())


def test_a_router_addresses_the_daemon_by_name(binary, bind):
    router = bind(kind=zmq.ROUTER, router_mandatory=1)

    def is_sent():
        try:
            router.send_multipart([b"gridnash", b"", json.dumps(HELLO).encode()])
        except zmq.ZMQError:
            return False
        return True

    with Daemon(binary, "--connect", where(router)):
        eventually(is_sent)
        *envelope, reply = router.recv_multipart()
    assert (envelope, json.loads(reply)["type"]) == ([b"gridnash", b""], "hello")


def test_the_token_and_the_limits_apply(binary, bind):
    simulator, hello = bind(), HELLO | {"token": "secret"}
    flags = ["--connect", where(simulator), "--max-connections", 1]
    with Daemon(binary, *flags, variables={"GRIDNASH_TOKEN": "secret"}) as daemon:
        assert ask(simulator, HELLO)["code"] == "unauthorized"
        simulator.send(bytes((16 << 20) + 1))
        assert simulator.recv_json()["code"] == "too_large"
        assert ask(simulator, hello)["type"] == "hello"
        assert daemon.ask(hello)["code"] == "busy"


def test_the_daemon_stays_the_server_of_curve(binary, bind, tmp_path):
    server_key, (public, secret) = keygen(binary, tmp_path / "key"), zmq.curve_keypair()
    simulator = bind(curve_serverkey=server_key.encode(), curve_publickey=public, curve_secretkey=secret)
    (tmp_path / "clients").write_bytes(public)
    flags = ["--key-file", tmp_path / "key", "--client-keys", tmp_path / "clients"]
    with Daemon(binary, "--connect", where(simulator), *flags):
        assert ask(simulator, HELLO)["type"] == "hello"


def test_a_wrong_socket_is_logged_once_and_tried_again(binary, bind, stack, tmp_path):
    endpoint, path = where(bind(kind=zmq.REP)), tmp_path / "log"
    with path.open("w") as log, Daemon(binary, "--connect", endpoint, log=log):
        eventually(lambda: "use a REQ or DEALER socket" in path.read_text())
        time.sleep(1)
        assert path.read_text().count("use a REQ or DEALER socket") == 1
        stack.close()
        assert ask(bind(endpoint), HELLO)["type"] == "hello"


def test_a_wildcard_is_refused(binary):
    assert "are for --bind" in refusal(binary, "--connect", "tcp://127.0.0.1:*")

"""The daemon as a process: tokens, signals, logs, counters and limits."""

import json
import signal
import subprocess

import psutil
import pytest
import zmq

from serving import HELLO, STATUS, Daemon, answer, negotiate, plan, refusal

SECRET = "open-sesame-4711"


@pytest.mark.parametrize("bind", ["tcp://*:0", "tcp://0.0.0.0:0", "tcp://[::]:0"])
def test_an_address_beyond_loopback_needs_a_token(binary, bind):
    assert "needs a token" in refusal(binary, bind=bind)


def test_the_token_can_be_waived(binary):
    with Daemon(binary, "--allow-unauthenticated", bind="tcp://*:0") as daemon:
        assert daemon.announced.startswith("tcp://0.0.0.0:")
        assert daemon.ask(HELLO)["type"] == "hello"


@pytest.mark.parametrize("source", ["file", "variable"])
def test_every_request_needs_the_token_which_is_never_written(binary, tmp_path, source):
    (tmp_path / "token").write_text(f"\ufeff{SECRET}\r\n")
    flags = ["--token-file", tmp_path / "token"] if source == "file" else []
    flags += ["--state", tmp_path / "out.db", "--log-level", "debug"]
    variables = {"GRIDNASH_TOKEN": SECRET if source == "variable" else "overruled"}
    with (tmp_path / "out.log").open("w") as log, Daemon(binary, *flags, log=log, variables=variables) as daemon:
        probe = daemon.ask(plan() | {"token": SECRET})
        for request in (HELLO, STATUS, plan(horizon=1), answer(probe), {"type": "close"}):
            for offer in ({}, {"token": ""}, {"token": SECRET[:-1]}, {"token": SECRET + "1"}, {"token": "overruled"}):
                assert daemon.ask(request | offer)["code"] == "unauthorized"
        for garbled in (json.dumps({"token": SECRET}), {"type": SECRET}, HELLO | {"token": [SECRET]}):
            assert daemon.ask(garbled)["type"] == "error"
        assert daemon.ask(answer(probe) | {"token": SECRET})["type"] != "error"
        daemon.process.terminate()
        daemon.process.wait()
    assert "unauthorized" in (tmp_path / "out.log").read_text()
    assert not any(SECRET.encode() in path.read_bytes() for path in tmp_path.glob("out*"))


@pytest.mark.parametrize(
    ("content", "cause"), [(b" \n", "is empty"), ("a".encode("utf-16"), "not UTF-8"), (b"a" * 5000, "4096 bytes")]
)
def test_a_useless_token_file_is_refused(binary, tmp_path, content, cause):
    (tmp_path / "token").write_bytes(content)
    assert cause in refusal(binary, "--token-file", tmp_path / "token")


@pytest.mark.parametrize("cause", [signal.SIGINT, signal.SIGTERM, "end of input"])
def test_a_clean_exit_leaves_the_state_in_one_file(binary, tmp_path, cause):
    with Daemon(binary, "--state", tmp_path / "s.db", "--exit-with-stdin", stdin=subprocess.PIPE) as daemon:
        probe = daemon.ask(plan())
        if cause == "end of input":
            daemon.process.stdin.close()
        else:
            daemon.process.send_signal(cause)
        assert daemon.process.wait(60) == 0
    (tmp_path / "s.db").rename(tmp_path / "moved.db")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["moved.db", "s.db-lock"]
    with Daemon(binary, "--state", tmp_path / "moved.db") as daemon:
        assert daemon.ask(answer(probe))["type"] != "error"


def test_the_log_has_one_line_a_horizon(binary):
    with Daemon(binary, "--log-format", "json", log=subprocess.PIPE) as daemon:
        ends = [negotiate(daemon, plan("study", horizon))[-1] for horizon in range(3)]
        daemon.ask(ends[-1][0])
        daemon.process.terminate()
        first, *lines, last = map(json.loads, daemon.process.stderr)
    keys = ("run", "horizon", "status", "rounds")
    assert [[line[key] for key in keys] for line in lines] == [[reply[key] for key in keys] for _, reply in ends]
    assert (first["endpoint"], last["reason"]) == (daemon.endpoint, "SIGTERM")


@pytest.mark.parametrize("closed", [False, True])
def test_a_log_that_nobody_reads_does_not_stop_the_daemon(binary, closed):
    with Daemon(binary, log=subprocess.PIPE) as daemon:
        if closed:
            daemon.process.stderr.close()
        dealer = daemon.connect(zmq.DEALER, sndhwm=0, rcvhwm=0)
        for _ in range(6000):
            dealer.send(b"{")
        assert all(dealer.recv_json()["code"] == "malformed" for _ in range(6000))
        daemon.process.terminate()
        assert daemon.process.wait(60) == 0


def test_status_counts_what_happened(binary):
    with Daemon(binary) as daemon:
        exchanges = negotiate(daemon, plan("a"))
        daemon.ask(exchanges[-1][0])
        daemon.ask(plan("b"))
        daemon.ask(plan("b", -1))
        status, rounds = daemon.ask(STATUS), len(exchanges) - 1
    assert {name: run["round"] for name, run in status["runs"].items()} == {"a": None, "b": 1}
    assert status["counters"] == {
        "requests": rounds + 4,
        "errors": 1,
        "errors_by_code": {"out_of_order": 1},
        "retries": 1,
        "dispatches": 1,
        "rounds": rounds,
        "dropped_connections": 0,
    }
    latency = status["latency_ms"]["plan"]
    assert latency["count"] == 3 and 0 < latency["p50"] <= latency["p99"] <= latency["max"]


def test_only_open_runs_count_against_their_limit(binary):
    with Daemon(binary, "--max-runs", 2) as daemon:
        assert daemon.ask(plan("faulty") | {"microgrids": {"nowhere": {}}})["code"] == "invalid"
        assert [daemon.ask(plan(run))["type"] for run in "abca"] == ["probe", "probe", "error", "probe"]
        refused = daemon.ask(plan("c"))
        assert (refused["code"], refused["run"]) == ("busy", "c") and "--max-runs" in refused["message"]
        assert daemon.ask({"type": "close", "run": "a"})["type"] == "ok"
        assert daemon.ask(plan("c"))["type"] == "probe"
        assert list(daemon.ask(STATUS)["runs"]) == ["b", "c"]


def test_a_plan_that_does_not_fit_into_memory_is_refused(binary, tmp_path):
    store = {"capacity": 10, "energy_initial": 5, "charge_max": 3, "discharge_max": 3}
    site = {"name": "site", "demand": 100, "batteries": [store | {"name": f"store {k}"} for k in range(20)]}
    scenario = tmp_path / "stores.json"
    scenario.write_text(json.dumps({"format": 1, "power_unit": "kW", "microgrids": [site]}))
    with Daemon(binary, scenario=scenario) as daemon:
        psutil.Process(daemon.process.pid).rlimit(psutil.RLIMIT_AS, (2 << 30, 2 << 30))
        refused = daemon.ask({"type": "plan", "horizon": 0, "slots": 35_136})
        assert refused["code"] == "too_large" and "MB of memory" in refused["message"]
        assert daemon.ask({"type": "plan", "horizon": 0})["type"] == "probe"

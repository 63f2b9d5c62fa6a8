"""The state file: restarts, its record, and files or disks that are not as they should be."""

import hashlib
import json
import resource
import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest

from serving import FIXTURE, SCENARIO, STATUS, Daemon, answer, following, negotiate, plan, refusal, settlement


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state.db"


@pytest.fixture
def stored(state):
    """A copy of the format 1 file: a closed run, a settled one, and one in the middle of a horizon."""
    return shutil.copy(FIXTURE / "state.db", state)


def query(state, sql, *values):
    with closing(sqlite3.connect(state)) as database, database:
        return database.execute(sql, values).fetchall()


def latest(state, run):
    [texts] = query(state, "SELECT request, reply FROM current_messages WHERE run = ? ORDER BY id DESC LIMIT 1", run)
    return map(json.loads, texts)


def by_slot(arrays):
    return [(name, slot, value) for name, values in arrays.items() for slot, value in enumerate(values)]


def assert_rows(rows, expected):
    def near(value):
        return pytest.approx(value, rel=1e-14) if isinstance(value, float) else value

    assert rows == [tuple(map(near, row)) for row in expected]


def test_a_kill_after_every_reply_changes_nothing(binary, state):
    with Daemon(binary) as daemon:
        exchanges = negotiate(daemon, plan())
        exchanges += negotiate(daemon, following(exchanges[-1][1]))
    for turn, (request, reply) in enumerate(exchanges):
        with Daemon(binary, "--state", state) as daemon:
            if turn > 0:
                assert daemon.ask(exchanges[turn - 1][0]) == exchanges[turn - 1][1]
            assert daemon.ask(request) == reply
    assert query(state, "SELECT count(*) FROM messages") == [(len(exchanges),)]


def test_the_views_hold_what_was_said_and_can_be_read_meanwhile(binary, state):
    with Daemon(binary, "--state", state) as daemon, closing(sqlite3.connect(state)) as slow_reader:
        negotiate(daemon, plan(horizon=1) | {"horizon": 0})
        slow_reader.execute("BEGIN").execute("SELECT * FROM messages").fetchone()
        exchanges = negotiate(daemon, plan())
        (_, probe), (prices, _), (_, dispatch) = exchanges[0], exchanges[1], exchanges[-1]
        daemon.ask(settlement(dispatch))
        settled = settlement(dispatch) | {"prices": {"south": [0.2], "north": [0.3]}}
        assert daemon.ask(settled)["type"] == "ok"

        def rows(columns, view):
            return query(state, f"SELECT {columns} FROM {view}")

        assert_rows(
            rows("microgrid, slot, purchase, price", "bids NATURAL JOIN prices WHERE round = 1 ORDER BY 1, 2"),
            [(*bid, prices["prices"][bid[1]]) for bid in by_slot(probe["purchases"])],
        )
        north, south = dispatch["microgrids"].values()
        assert_rows(
            rows("start, status, rounds, cost", "horizons"),
            [("2026-01-05T00:00:00Z", dispatch["status"], len(exchanges) - 1, north["cost"] + south["cost"])],
        )
        assert_rows(
            rows("purchase, price, shed", "dispatches WHERE microgrid = 'south' ORDER BY slot"),
            zip(south["purchase"], south["price"], south["shed"], strict=True),
        )
        store = north["batteries"]["store"]
        assert_rows(
            rows("device, kind, power, energy", "setpoints WHERE slot = 2 ORDER BY 1"),
            [
                ("engine", "generator", south["generators"]["engine"]["power"][2], None),
                ("pv", "renewable", north["renewables"]["pv"]["power"][2], None),
                ("store", "battery", store["power"][2], store["energy"][2]),
            ],
        )
        assert_rows(
            rows("microgrid, purchase, price", "settlements ORDER BY 1"),
            [("north", north["purchase"][0], 0.3), ("south", south["purchase"][0], 0.2)],
        )


def test_prices_by_microgrid_are_recorded_by_name(binary, state):
    prices = {"south": [0.21, 0.22, 0.23, 0.24], "north": [0.11, 0.12, 0.13, 0.14]}
    with Daemon(binary, "--state", state) as daemon:
        daemon.ask(answer(daemon.ask(plan())) | {"prices": prices})
    assert_rows(query(state, "SELECT microgrid, slot, price FROM prices ORDER BY 1, 2"), sorted(by_slot(prices)))


def test_a_closed_run_stays_closed_and_keeps_its_record(binary, state):
    with Daemon(binary, "--state", state) as daemon:
        negotiate(daemon, plan(horizon=5))
        daemon.ask({"type": "close"})
    with Daemon(binary, "--state", state) as daemon:
        assert daemon.ask(STATUS)["runs"] == {}
        negotiate(daemon, plan(horizon=0))
    assert query(state, "SELECT run_id, horizon FROM horizons ORDER BY 1") == [(1, 5), (2, 0)]


def test_a_format_1_file_goes_on(binary, stored):
    with Daemon(binary, "--state", stored) as daemon:
        assert list(daemon.ask(STATUS)["runs"]) == ["settled", "probing"]
        for run in ("settled", "probing"):
            request, reply = latest(stored, run)
            assert daemon.ask(request) == reply
            assert negotiate(daemon, following(reply))[-1][1]["status"] == "converged"


def test_a_probe_of_another_release_is_repeated_and_then_left_behind(binary, stored):
    [(row, request, text)] = query(stored, "SELECT id, request, reply FROM messages ORDER BY id DESC LIMIT 1")
    probe = json.loads(text)
    probe["purchases"]["north"][0] += 25
    checksum = hashlib.sha256((request + json.dumps(probe)).encode()).digest()
    query(stored, "UPDATE messages SET reply = ?, checksum = ? WHERE id = ?", json.dumps(probe), checksum, row)
    with Daemon(binary, "--state", stored) as daemon:
        assert daemon.ask(json.loads(request)) == probe
        *probes, dispatch = [reply for _, reply in negotiate(daemon, answer(probe))]
        _, undisturbed = negotiate(daemon, plan("probing") | {"run": "fresh"})[-1]
    assert [later["round"] for later in probes] == list(range(probe["round"] + 1, dispatch["rounds"] + 1))
    assert dispatch["microgrids"] == undisturbed["microgrids"]


def overwrite(path, place, content):
    with path.open("r+b") as file:
        file.seek(place)
        file.write(content)


def foreign_database(path):
    path.unlink()
    query(path, "CREATE TABLE notes (text)")


FAULTS = {
    "text": (lambda path: path.write_text("time,value\n" * 50), "not a gridnash state file"),
    "foreign": (foreign_database, "not a gridnash state file"),
    "newer": (lambda path: query(path, "PRAGMA user_version = 99"), "has format 99"),
    "cut short": (lambda path: path.write_bytes(path.read_bytes()[:-6000]), "is damaged"),
    "bad page": (lambda path: overwrite(path, 5 * 4096, b"\xa5" * 4096), "is damaged"),
    "table gone": (lambda path: query(path, "DROP TABLE checkpoints"), "is damaged"),
    "checkpoint": (lambda path: query(path, "UPDATE checkpoints SET checkpoint = checkpoint || ' '"), "checksum"),
    "round": (lambda path: query(path, "UPDATE messages SET request = replace(request, '0.1', '0.2')"), "checksum"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_file_is_refused_and_left_as_it_is(binary, stored, fault):
    spoil, cause = FAULTS[fault]
    spoil(stored)
    before = stored.read_bytes()
    message = refusal(binary, "--state", stored)
    assert cause in message and str(stored) in message
    assert stored.read_bytes() == before


def test_a_scenario_counts_by_its_content_and_method(binary, state, tmp_path):
    with Daemon(binary, "--state", state) as daemon:
        probe = daemon.ask(plan())
    files = [state, tmp_path / "state.db-wal"]
    before, copy = [file.read_bytes() for file in files], tmp_path / "copy.toml"
    copy.write_text(SCENARIO.read_text().replace("600", "601"))
    assert "another scenario" in refusal(binary, "--state", state, scenario=copy)
    assert "other method settings" in refusal(binary, "--state", state, "--seed", 1)
    assert [file.read_bytes() for file in files] == before
    copy.write_text(SCENARIO.read_text().replace("600", "6e2  # kWh"))
    with Daemon(binary, "--state", state, scenario=copy) as daemon:
        negotiate(daemon, answer(probe))


def test_a_second_daemon_is_refused_under_any_name(binary, state, tmp_path):
    (tmp_path / "alias.db").symlink_to(state)
    with Daemon(binary, "--state", tmp_path / "alias.db") as daemon:
        for name in (state, tmp_path / "alias.db"):
            assert "in use by another" in refusal(binary, "--state", name, status=1)
        negotiate(daemon, plan())


def test_a_place_that_cannot_hold_a_file_is_refused(binary, tmp_path):
    assert "folder that exists" in refusal(binary, "--state", tmp_path / "missing" / "state.db")
    assert "not a gridnash state file" in refusal(binary, "--state", tmp_path)


def test_deleting_the_file_after_a_kill_starts_afresh(binary, state):
    state.touch(mode=0o600)
    with Daemon(binary, "--state", state) as daemon:
        daemon.ask(plan())
    assert state.stat().st_mode & 0o777 == 0o600
    state.unlink()
    with Daemon(binary, "--state", state) as daemon:
        assert daemon.ask(STATUS)["runs"] == {}


def tool(binary, *arguments, status=0):
    ran = subprocess.run([binary, *arguments], capture_output=True, text=True, timeout=60)
    assert ran.returncode == status, ran.stderr
    return ran.stderr


def horizons(state):
    return [horizon for (horizon,) in query(state, "SELECT horizon FROM horizons ORDER BY 1")]


def back_up_and_go_on(binary, state, copy):
    """Kills a daemon whose backup holds two horizons, and whose log has since been folded into the file once."""
    with Daemon(binary, "--state", state) as daemon:
        for horizon in range(8):
            exchanges = negotiate(daemon, plan(horizon=horizon))
            if horizon == 1:
                copy()
            elif horizon == 2:
                next_exchanges = exchanges
            elif horizon == 6:
                query(state, "PRAGMA wal_checkpoint(TRUNCATE)")
    return next_exchanges


@pytest.mark.parametrize("way", ["restore", "cp"])
def test_a_backup_is_restored_after_a_kill(binary, state, tmp_path, way):
    backup = tmp_path / "backup 100%?.db"
    exchanges = back_up_and_go_on(binary, state, lambda: tool(binary, "backup", state, backup))
    if way == "cp":
        shutil.copy(backup, state)
    else:
        assert "state.db-replaced" in tool(binary, "restore", backup, state)
        assert horizons(tmp_path / "state.db-replaced") == list(range(8))
    with Daemon(binary, "--state", state) as daemon:
        assert daemon.ask(STATUS)["runs"]["default"]["horizon"] == 1
        assert negotiate(daemon, plan(horizon=2)) == exchanges
    assert horizons(state) == [0, 1, 2]


def test_a_log_that_does_not_fit_is_named_with_a_remedy_that_works(binary, state, tmp_path):
    def copy():
        with closing(sqlite3.connect(state)) as source, closing(sqlite3.connect(tmp_path / "copy.db")) as target:
            source.backup(target)

    back_up_and_go_on(binary, state, copy)
    shutil.copy(tmp_path / "copy.db", state)
    assert "move away the files of its name that end in -wal and -shm" in refusal(binary, "--state", state)
    for suffix in ("-wal", "-shm"):
        state.with_name(state.name + suffix).unlink()
    with Daemon(binary, "--state", state) as daemon:
        assert daemon.ask(STATUS)["runs"]["default"]["horizon"] == 1


def test_a_busy_daemon_is_backed_up(binary, state, tmp_path):
    with Daemon(binary, "--state", state) as daemon:
        reply, stored = daemon.ask(plan()), 1
        with subprocess.Popen([binary, "backup", state, tmp_path / "backup.db"]) as backup:
            while backup.poll() is None:
                reply, stored = daemon.ask(following(reply)), stored + 1
                assert stored < 20_000
        assert backup.returncode == 0
    with Daemon(binary, "--state", tmp_path / "backup.db") as daemon:
        request, reply = latest(tmp_path / "backup.db", "default")
        assert daemon.ask(request) == reply


def test_backup_and_restore_overwrite_nothing_by_mistake(binary, stored, tmp_path):
    backup, notes = tmp_path / "backup.db", tmp_path / "notes.txt"
    notes.write_text("notes")
    assert "exists already" in tool(binary, "backup", stored, notes, status=2)
    assert "is missing" in tool(binary, "restore", backup, stored, status=2)
    tool(binary, "backup", stored, backup)
    assert "not a gridnash state file" in tool(binary, "restore", backup, notes, status=2)
    with Daemon(binary, "--state", stored):
        assert "in use" in tool(binary, "restore", backup, stored, status=1)
    FAULTS["checkpoint"][0](backup)
    assert "checksum" in tool(binary, "restore", backup, stored, status=2)
    assert notes.read_text() == "notes" and not list(tmp_path.glob("*-replaced"))


def test_only_recent_horizons_are_kept_and_the_run_is_the_same(binary, state):
    with Daemon(binary) as daemon:
        expected = [negotiate(daemon, plan(horizon=horizon)) for horizon in (0, 1, 5, 6, 6, 9)]
    for exchanges in expected:
        with Daemon(binary, "--state", state, "--keep-horizons", 2) as daemon:
            assert negotiate(daemon, exchanges[0][0]) == exchanges
    assert horizons(state) == [6, 9]
    assert query(state, "SELECT count(*) FROM messages") == [(len(expected[-2]) + len(expected[-1]),)]
    with Daemon(binary, "--state", state, "--keep-horizons", 2) as daemon:
        for run in "abcd":
            daemon.ask(plan(run))
            daemon.ask({"type": "close", "run": run})
    assert query(state, "SELECT DISTINCT run FROM current_messages ORDER BY id") == [("default",), ("c",), ("d",)]


def test_a_failed_write_leaves_the_run_as_stored(binary, state):
    with Daemon(binary) as daemon:
        exchanges = negotiate(daemon, plan())
        exchanges += negotiate(daemon, following(exchanges[-1][1]))
        exchanges.append(({"type": "close"}, daemon.ask({"type": "close"})))
    with Daemon(binary, "--state", state) as daemon:
        for request, reply in exchanges:
            runs = daemon.ask(STATUS)["runs"]
            room = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
            for attempt in (request, request, plan(horizon=9)):
                refused = daemon.ask(attempt)
                assert refused["code"] == "internal" and "free space" in refused["message"]
            assert daemon.ask(STATUS)["runs"] == runs
            resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, room)
            assert daemon.ask(request) == reply
    assert query(state, "SELECT count(*) FROM messages") == [(len(exchanges) - 1,)]


def test_another_writer_makes_the_daemon_busy_for_the_time(binary, state):
    with Daemon(binary, "--state", state) as daemon:
        with closing(sqlite3.connect(state)) as editor:
            editor.execute("BEGIN IMMEDIATE")
            assert daemon.ask(plan())["code"] == "busy"
        assert daemon.ask(plan())["type"] == "probe"

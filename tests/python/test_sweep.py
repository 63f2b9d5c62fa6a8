"""Sweeps on local processes, and on a Dask cluster whose workers cannot see the sweep's files."""

import json
import shutil
import subprocess
import sys
import threading
from contextlib import suppress

import pandas as pd
import psutil
import pytest

import gridnash
from adapter_case import DEMAND, assert_only_loopback, scenario, wait_until

pytestmark = [pytest.mark.usefixtures("binary"), pytest.mark.filterwarnings("error::gridnash.GridnashWarning")]
CAPACITY = "microgrids.north.batteries.store.capacity"


@pytest.fixture
def study(tmp_path):
    folder = tmp_path / "study"
    folder.mkdir()
    DEMAND.rename_axis("time").to_csv(folder / "load.csv")
    game = scenario(demand={"file": ["load.csv"], "column": "south"}) | {"market": {"intercept": 0.05, "slope": 2e-4}}
    game["microgrids"][0]["demand"] = {"file": "load.csv", "column": "north"}
    (folder / "game.json").write_text(json.dumps(game))
    return folder / "game.json"


def test_each_row_is_what_the_command_gives_for_its_case(binary, study, tmp_path):
    values = {CAPACITY: [110, 200], "market.slope": [2e-4, 4e-4]}
    table = gridnash.sweep(study, values, methods=["exact", "price-model"], seeds=[3], out=tmp_path / "out", keep=True)
    assert list(table)[:4] == [CAPACITY, "market.slope", "method", "seed"]
    assert len(table) == table["case"].nunique() == 8
    assert table.query("method == 'exact'")["total_cost"].nunique() == 4
    page = (tmp_path / "out/sweep.html").read_text()
    assert "A sweep of 8 cases" in page and f"capacity = {table[CAPACITY][table['total_cost'].idxmin()]}" in page

    game = json.loads(study.read_text())
    game["microgrids"][0]["batteries"][0]["capacity"], game["market"]["slope"] = 110, 4e-4
    study.write_text(json.dumps(game))
    subprocess.run([binary, "replay", study, "--out", tmp_path / "alone", "--seed=3"], check=True, capture_output=True)
    summary, row = json.loads((tmp_path / "alone/summary.json").read_text()), table.iloc[3]
    assert (row["total_cost"], row["rounds"]) == (summary["total_cost"], summary["rounds"])
    kept = tmp_path / "out/cases" / row["case"] / "devices.csv"
    assert kept.read_bytes() == (tmp_path / "alone/devices.csv").read_bytes()
    assert pd.read_csv(tmp_path / "out/sweep.csv")["total_cost"].tolist() == pytest.approx(table["total_cost"].tolist())


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_a_scenario_is_read_as_the_executable_reads_it(tmp_path, encoding):
    text = """# Die Bäckerei bezieht für ihre Öfen Strom über den nächsten Händler.
        format = 1
        power_unit = "kW"
        horizon = { slots = 1 }
        market = { intercept = 0.25, slope = 0 }
        microgrids = [{ name = "Bäckerei" }]
    """
    (tmp_path / "site.toml").write_text(text, encoding=encoding, newline="\r\n")
    values = {"microgrids.Bäckerei.demand": [8]}
    table = gridnash.sweep(tmp_path / "site.toml", values, command="solve", out=tmp_path / "out")
    assert table["total_cost"].tolist() == pytest.approx([2])


def test_a_failed_case_is_reported_and_the_rest_kept(study, tmp_path):
    demands = [100, "=lots", {"file": "absent.csv"}, float("nan")]
    for reused in (False, True):
        with pytest.warns(gridnash.GridnashWarning, match="3 of 4 cases failed"):
            table = gridnash.sweep(study, {"microgrids.north.demand": demands}, command="solve", out=tmp_path / "out")
        assert table["reused"].tolist() == [reused, False, False, False]
    assert table["total_cost"].notna().tolist() == table["error"].isna().tolist() == [True, False, False, False]
    assert "north" in table["error"][1]
    assert "absent.csv" in table["error"][2]
    assert "'=lots" in (tmp_path / "out/sweep.csv").read_text()


def test_a_rerun_does_only_what_is_new_or_changed(study, tmp_path):
    def sweep(path, capacities, **options):
        return gridnash.sweep(path, {"microgrids.*.batteries.*.capacity": capacities}, out=tmp_path / "out", **options)

    first = sweep(study, [150, 200])
    moved = shutil.copytree(study.parent, tmp_path / "moved") / study.name
    second = sweep(moved, [150, 200, 250])
    assert second["reused"].tolist() == [True, True, False]
    assert second["total_cost"][:2].tolist() == first["total_cost"].tolist()

    (tmp_path / "out/cases" / first["case"][0] / "case.json").write_text('{"form')
    assert sweep(moved, [150, 200])["reused"].tolist() == [False, True]
    assert not sweep(moved, [150], keep=True)["reused"].any()
    assert sweep(moved, [150], start=DEMAND.index[2], end="2026-01-05 08:00")["horizons"].item() == 2
    (2 * DEMAND).rename_axis("time").to_csv(moved.with_name("load.csv"))
    assert sweep(moved, [150])["total_cost"].item() > 2 * first["total_cost"][0]


def test_a_case_that_takes_too_long_fails(root, tmp_path):
    with pytest.warns(gridnash.GridnashWarning, match="not finished after 0.01 s"):
        gridnash.sweep(root / "data/district.toml", timeout=0.01, out=tmp_path)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"microgrids.nort.demand": [1]}, "nothing is named 'nort'; there is north, south"),
        ({"market.slope.x": [1]}, "is no table"),
        ({"market.slope": 1e-4}, "needs a list"),
        ({"market.slope": range(1000), "market.intercept": range(1000)}, "more than 100,000 cases"),
    ],
)
def test_a_wrong_sweep_is_refused_before_it_starts(study, tmp_path, values, message):
    with pytest.raises(gridnash.InputError, match=message):
        gridnash.sweep(study, values, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


class Cluster:
    """Every address is pinned: by default, Dask listens on all interfaces."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        contact = folder / "scheduler.json"
        self.scheduler = self.spawn("scheduler", "--port=0", f"--scheduler-file={contact}")
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        self.address = json.loads(contact.read_text())["address"]

    def add_worker(self):
        return self.spawn("worker", self.address, "--no-nanny", "--nthreads=1")

    def spawn(self, role, *flags):
        loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *flags, *loopback]
        self.processes.append(psutil.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL))
        return self.processes[-1]


@pytest.fixture
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    for process in cluster.processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
        process.wait()


def when(condition, action):
    threading.Thread(target=lambda: (wait_until(condition), action()), daemon=True).start()


def test_a_cluster_gives_the_same_table_from_files_that_it_cannot_see(study, tmp_path, cluster):
    values = {CAPACITY: [150, 200, -1]}
    with pytest.warns(gridnash.GridnashWarning, match="1 of 3"):
        local = gridnash.sweep(study, values, out=tmp_path / "local")
    # The files are gone before the first worker is there.
    when((tmp_path / "far").exists, lambda: (shutil.rmtree(study.parent), cluster.add_worker()))
    with pytest.warns(gridnash.GridnashWarning, match="1 of 3"):
        far = gridnash.sweep(study, values, out=tmp_path / "far", cluster=cluster.address, keep=True)
    columns = [CAPACITY, "total_cost", "rounds", "error", "case"]
    pd.testing.assert_frame_equal(far[columns], local[columns])
    assert (tmp_path / "far/cases" / far["case"][0] / "report.html").is_file()
    assert_only_loopback(*cluster.processes)


def test_a_worker_that_dies_is_replaced(study, tmp_path, cluster):
    worker = cluster.add_worker()
    when(lambda: any(tmp_path.glob("out/cases/*/case.json")), lambda: (worker.kill(), cluster.add_worker()))
    table = gridnash.sweep(study, seeds=range(40), out=tmp_path / "out", cluster=cluster.address)
    assert table["total_cost"].notna().all()
    assert len(cluster.processes) == 3


@pytest.mark.parametrize(("victim", "message"), [(0, "scheduler is gone"), (1, "no worker for 3 s")])
def test_a_cluster_that_dies_ends_the_sweep_and_a_rerun_resumes(study, tmp_path, cluster, victim, message):
    worker = cluster.add_worker()
    wait_until(lambda: any(link.status == "ESTABLISHED" for link in worker.net_connections()))
    when(lambda: any(tmp_path.glob("out/cases/*/case.json")), cluster.processes[victim].kill)
    with pytest.raises(gridnash.UnreachableError, match=message):
        gridnash.sweep(study, seeds=range(40), out=tmp_path / "out", cluster=cluster.address, cluster_timeout=3)
    table = gridnash.sweep(study, seeds=range(40), out=tmp_path / "out")
    assert 0 < table["reused"].sum() < 40
    assert table["total_cost"].notna().all()

"""Schedule, trigger and work pool on real servers."""

import signal
import subprocess

import pandas as pd
from prefect.client.orchestration import get_client
from prefect.deployments import run_deployment

from dikeopt_core.store.folders import latest_run, run_folders
from dikeopt_core.store.manifest import read_manifest
from prefect_dikeopt.deployments.blocks import DikeStudy
from support.commands import (
    BIN,
    ROOT,
    descendants,
    dikeopt,
    is_alive,
    started,
    wait_for,
    without_server,
)
from support.tables import COSTS

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def test_the_trigger_on_a_server_that_serve_starts(example, store, tmp_path):
    options = ("--store", store, "--part", "1", "--cron", "off", "--quiet-seconds", 2, "--port", 0)
    environment = without_server() | {
        "PREFECT_HOME": str(tmp_path / "prefect home"),
        "PREFECT_SERVER_UI_ENABLED": "0",
    }
    with started("dikeopt", "serve", example.path, *options, env=environment) as service:
        first = wait_for(lambda: latest_run(store))
        assert read_manifest(first).started_by.startswith("data change")
        for cost in (20, 21, 22):
            example.set(COSTS, "C_exp", cost, Dijkring=1)
        wait_for(lambda: latest_run(store) != first)
        children = descendants(service)
        listening = [
            c for p in children if is_alive(p) for c in p.net_connections() if c.status == "LISTEN"
        ]
        assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
        service.send_signal(signal.SIGTERM)
        errors = service.communicate()[1]
    assert pd.read_parquet(latest_run(store) / "inputs" / f"{COSTS}.parquet").at[0, "C_exp"] == 22
    assert len(run_folders(store)) == 2 and "Traceback" not in errors
    wait_for(lambda: not any(map(is_alive, children)))


def test_the_schedule_on_a_configured_server(server, store):
    options = (
        "--store",
        store,
        "--part",
        "1",
        "--cron",
        "* * * * *",
        "--no-watch",
        "--name",
        "timed",
    )
    with started("dikeopt", "serve", *options, **QUIET):
        assert read_manifest(wait_for(lambda: latest_run(store))).started_by.startswith("schedule")
        with get_client(sync_client=True) as client:
            (schedule,) = client.read_deployment_by_name("dikeopt-run/timed").schedules
    assert schedule.schedule.timezone == "Europe/Amsterdam"


def test_a_bad_schedule_is_refused(server, store):
    for option in (("--cron", "often"), ("--timezone", "Amsterdam")):
        assert "not valid" in dikeopt("serve", *option, "--store", store, status=2).stderr


def test_a_work_pool_runs_the_study_in_a_block(server, example, store, tmp_path):
    DikeStudy(database=str(example.path), store=str(store), parts=["1"]).save(
        "national", overwrite=True
    )
    with started(
        "prefect",
        "worker",
        "start",
        "--pool",
        "dikeopt",
        "--type",
        "process",
        cwd=tmp_path,
        **QUIET,
    ):
        with get_client(sync_client=True) as client:
            wait_for(client.read_work_pools)
        deploy = [
            "--no-prompt",
            "deploy",
            "--all",
            "--prefect-file",
            ROOT / "deployments" / "prefect.yaml",
        ]
        subprocess.run([BIN / "prefect", *deploy], cwd=tmp_path, check=True)
        assert run_deployment(
            "dikeopt-study/national", timeout=240, poll_interval=1
        ).state.is_completed()
    manifest = read_manifest(latest_run(store))
    assert [part.part for part in manifest.parts] == ["1:1"]
    assert manifest.started_by.startswith("deployment")

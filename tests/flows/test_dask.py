import pandas as pd
import pytest
from distributed import LocalCluster
from prefect_dask import DaskTaskRunner

from prefect_dikeopt.flows import run_flow


@pytest.fixture(scope="module")
def cluster(server):
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    ) as cluster:
        yield cluster


def test_two_workers_give_the_local_results(cluster, store, example_run):
    published = run_flow(store=store, dask_address=cluster.scheduler_address)
    for name in ("summary", "plan"):
        local, remote = (
            pd.read_parquet(f / f"{name}.parquet") for f in (example_run, published.path)
        )
        pd.testing.assert_frame_equal(remote, local, check_exact=True)
    with cluster.get_client() as client:
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(executed) == 2 and min(executed.values()) > 0


def test_a_task_runner_given_to_the_flow_is_used(cluster, store):
    flow = run_flow.with_options(task_runner=DaskTaskRunner(address=cluster.scheduler_address))
    with cluster.get_client() as client:
        before = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        assert flow(store=store, parts=["1"]).solved == ["1:1"]
        assert (
            sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > before
        )

"""What commit 31e46c2 published, from made-up data, keeps opening and verifying."""

import shutil

import pandas as pd
import pytest

from dikeopt_core import verify
from dikeopt_core.store.folders import latest_run, run_folders
from dikeopt_core.store.manifest import read_manifest
from prefect_dikeopt.flows import run_flow
from support import forgery
from support.commands import dikeopt, dikeopt_json
from support.forgery import FIXTURES, RELEASED_STORE

FOLDERS = sorted(path.parent for path in FIXTURES.glob("**/manifest.json"))
ROBUST, CAPPED, BRANCHED = run_folders(RELEASED_STORE)


@pytest.mark.parametrize(
    "folder", FOLDERS, ids=lambda folder: folder.parent.name + folder.name[-7:]
)
def test_it_verifies_wherever_it_is(folder, tmp_path):
    assert read_manifest(folder).format_version == 1
    verdict = verify(shutil.copytree(folder, tmp_path / "ergens anders é"))
    assert (verdict.problems, verdict.complete) == ([], True)


def test_the_fixtures_are_what_they_stand_for():
    assert len(FOLDERS) == 8
    assert pd.read_parquet(BRANCHED / "certificates.parquet")["branch"].max() > 1
    assert read_manifest(CAPPED).settings["cap_probability"]
    assert read_manifest(ROBUST).settings["robust"] == "average"
    assert [(verify(f).plans, verify(f).bounds) for f in (ROBUST, CAPPED)] == [(3, 1), (1, 1)]


@pytest.mark.parametrize(
    ("kind", "forge", "words"),
    [
        ("evaluation", forgery.scaled("evaluation", "p_mid", 1.01), "p_mid is"),
        ("evaluation", forgery.scaled("plan", "heightening_cm", 1.01), "total_cost is"),
        ("evaluation", forgery.scaled("evaluation", "optimal_cost", 1.01), "excess is"),
        ("sweep", forgery.scaled("sweep", "p_mid", 1.01), "p_exceedance is"),
        ("sweep", forgery.scaled("sweep", "total_cost", 1.01), "results.xlsx"),
        ("sweep", forgery.table("sweep", lambda frame: frame[1:]), "cannot be recomputed"),
        ("comparison", forgery.scaled("comparison", "excess", 2), "excess is"),
        ("fit", forgery.scaled("fit", "square", 1.01), "square is"),
    ],
)
def test_an_edit_of_a_side_analysis_is_caught(tmp_path, kind, forge, words):
    folder = shutil.copytree(next((RELEASED_STORE / f"{kind}s").iterdir()), tmp_path / "copy")
    forge(folder)
    forgery.regenerate_checksums(folder)
    assert words in "\n".join(verify(folder).problems)


def test_its_store_opens_and_takes_new_runs(server, tmp_path):
    store = shutil.copytree(RELEASED_STORE, tmp_path / "store")
    before = {path: path.read_bytes() for path in store.glob("*/**/*") if path.is_file()}
    listed = dikeopt_json("runs", "--store", store)
    assert [run["run_id"] for run in listed if run["latest"]] == [BRANCHED.name]
    assert "cap_probability" in dikeopt("diff", CAPPED.name, "latest", "--store", store).stdout

    changes = {"horizon_years": 90, "method": "direct"}
    published = run_flow(BRANCHED / "inputs", store=store, changes=changes)
    assert latest_run(store) == published.path and verify(published.path).problems == []
    assert dikeopt_json("diff", BRANCHED.name, "latest", "--store", store)["cells"] == []
    assert all(path.read_bytes() == content for path, content in before.items())


def test_modules_import_from_where_they_were():
    from prefect_dikeopt.tasks.audit.verification import verify as moved
    from prefect_dikeopt.tasks.store import folders

    assert moved is verify and folders.latest_run is latest_run
    with pytest.raises(ModuleNotFoundError):
        __import__("prefect_dikeopt.tasks.store.nothing")

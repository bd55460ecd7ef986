import hashlib
import json
import shutil
import zlib
from pathlib import Path

import pandas as pd
import pytest

from prefect_dikeopt.flows import run_flow
from support.commands import dikeopt, dikeopt_json
from support.tables import COSTS, SEGMENTS

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "format-1"


@pytest.fixture
def moved(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "ergens anders é")


def regenerate_checksums(folder):
    def checksum(name):
        return hashlib.sha256((folder / name).read_bytes()).hexdigest()

    manifest = json.loads((folder / "manifest.json").read_text())
    for artifact in manifest["artifacts"]:
        artifact["sha256"] = checksum(artifact["path"])
    (folder / "manifest.json").write_text(json.dumps(manifest))
    names = ["manifest.json", *(artifact["path"] for artifact in manifest["artifacts"])]
    (folder / "SHA256SUMS").write_text("".join(f"{checksum(name)}  {name}\n" for name in names))


def test_a_stored_run_of_format_1_verifies_wherever_it_is(moved):
    regenerate_checksums(moved)
    for folder in (FORMAT_1, moved):
        verdict = dikeopt_json("verify", folder)
        assert (verdict["status"], verdict["plans"], verdict["bounds"]) == ("verified", 1, 1)
    assert dikeopt("diff", FORMAT_1, moved).stdout.count("none changed") == 5


def test_a_new_run_verifies(example_run):
    assert "5 plans, 5 bounds" in dikeopt("verify", example_run).stdout


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda f: (f / "report.html").write_text("x"), "report.html does not match"),
        (lambda f: (f / "plan.parquet").unlink(), "plan.parquet is missing"),
        (lambda f: (f / "plan.parquet").write_bytes(b"PAR1"), "cannot be recomputed"),
        (lambda f: (f / "extra.txt").write_text("x"), "extra.txt is not listed"),
        (lambda f: (f / "SHA256SUMS").unlink(), "SHA256SUMS is missing"),
        (lambda f: (f / "manifest.json").write_text("{"), "damaged"),
        (lambda f: (f / "manifest.json").write_text('{"format_version": 2}'), "Upgrade"),
    ],
)
def test_damage_is_caught(moved, harm, words):
    harm(moved)
    assert words in dikeopt("verify", moved, status=1).stdout


def scaled(column, factor):
    return lambda frame: frame.assign(**{column: frame[column] * factor})


def with_equal_shares(frame):
    return frame.assign(
        weights=[zlib.compress(b"\1" * len(zlib.decompress(w))) for w in frame["weights"]]
    )


@pytest.mark.parametrize(
    ("name", "edit", "words"),
    [
        ("plan", scaled("heightening_cm", 1.001), "total_cost is"),
        (
            "plan",
            lambda f: f.assign(year=f["year"].where(f.index > 0, f["year"] + 1)),
            "total_cost is",
        ),
        ("plan", lambda f: f[:-1], "probabilities.parquet"),
        ("plan", lambda f: f.assign(segment=9), "cannot be recomputed"),
        ("plan", scaled("cost_climate", 0.9), "cost_climate is"),
        ("summary", scaled("p_mid", 1.001), "p_mid is"),
        ("summary", scaled("gap", 0.5), "gap is"),
        (
            "summary",
            lambda f: f.assign(lower_bound=f["total_cost"], gap=0.0),
            "its certificate proves",
        ),
        ("summary", lambda f: f.assign(status="skipped"), "status is"),
        ("certificates", with_equal_shares, "its certificate proves"),
        ("certificates", lambda f: f[:0], "leave out some plans"),
        ("certificates", lambda f: f.assign(weights=b"x"), "cannot be recomputed"),
        (f"inputs/{COSTS}", scaled("C_exp", 1.01), "not those that the manifest records"),
    ],
)
def test_an_edit_is_caught_even_with_new_checksums(moved, name, edit, words):
    edit(pd.read_parquet(moved / f"{name}.parquet")).to_parquet(moved / f"{name}.parquet")
    regenerate_checksums(moved)
    assert words in dikeopt("verify", moved, status=1).stdout


def test_runs_and_diff(server, example, store):
    first = run_flow(example.path, store=store, parts=["1", "3:1"], method="direct")
    example.set(COSTS, "C_exp", 25, Dijkring=1)
    example.delete(SEGMENTS, Naam="Kade")
    second = run_flow(
        example.path, store=store, parts=["1", "3:1"], method="direct", changes={"language": "nl"}
    )
    listed = dikeopt_json("runs", "--store", store)
    assert [(run["run_id"], run["latest"]) for run in listed] == [
        (first.run_id, False),
        (second.run_id, True),
    ]
    assert second.run_id in dikeopt("runs", "--store", store).stdout

    found = dikeopt_json("diff", first.run_id, "latest", "--store", store)
    assert [(c["what"], c["before"], c["after"]) for c in found["settings"] + found["cells"]] == [
        ("language", "en", "nl"),
        ("row", "present", None),
        ("C_exp", 11, 25),
    ]
    assert {change["where"] for change in found["results"] + found["plans"]} == {"1:1"}
    assert {"p_mid", "total_cost"} <= {change["what"] for change in found["results"]}
    assert "C_exp" in dikeopt("diff", first.path, second.path).stdout
    assert "fits 0 runs" in dikeopt("diff", "nothing", "latest", "--store", store, status=2).stderr

from prefect_dikeopt.flows import run_flow
from support.commands import dikeopt, dikeopt_json
from support.tables import COSTS, SEGMENTS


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

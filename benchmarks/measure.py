"""Measures every figure in docs/performance.md, and prints them as Markdown tables.

    DIKEOPT_REFERENCE_DATA=folder python benchmarks/measure.py [SECTION ...]

Run it on an idle machine. Every run is a whole `dikeopt` process with its own Prefect server.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from scip_model import solve_with_scip

from dikeopt_core import load_study, solve
from dikeopt_core.database.schema import DAMAGES
from dikeopt_core.database.tables import Database
from dikeopt_core.database.writing import write_csv_folder
from dikeopt_core.solving.warm_up import compile_kernels

REFERENCE = Path(os.environ.get("DIKEOPT_REFERENCE_DATA", ""))
DATABASE = REFERENCE / "deltares-2011.mdb"
SCIP_SECONDS = 90
Rows = Iterator[tuple[object, ...]]


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float
    folder: Path

    @property
    def summary(self) -> pd.DataFrame:
        return (
            pd.read_parquet(self.folder / "summary.parquet")
            .query("status == 'solved'")
            .set_index("part")
        )


def measured_run(store: Path, *arguments: object) -> Measured:
    """Memory is the peak of the resident sizes of all the run's processes, added up."""
    command = [
        Path(sys.executable).with_name("dikeopt"),
        "run",
        "--json",
        "--store",
        store,
        *arguments,
    ]
    environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
    began, peak = time.perf_counter(), 0
    with psutil.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment
    ) as run:
        while run.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in [run, *run.children(True)]))
            time.sleep(0.25)
        result = json.loads(run.stdout.read())
    if result["status"] != "complete":
        sys.exit(f"A run did not complete: {result}")
    return Measured(time.perf_counter() - began, peak / 1e6, Path(result["path"]))


def best_known(settings: str) -> pd.Series:
    table = pd.read_csv(REFERENCE / "best-known.csv")
    return table[table["settings"] == settings].set_index("part")["total_cost"]


def percents(values: pd.Series, *quantiles: float) -> str:
    return " / ".join(f"{100 * value:z.3f}" for value in values.quantile(list(quantiles)))


def national(settings: str, scratch: Path) -> Rows:
    yield (
        "Settings",
        "Method",
        "Seconds",
        "Speed-up",
        "MB",
        "Above best known, % (median / worst)",
        "The same, up to 4 segments",
        "Proven gap, % (median / 90% / worst)",
        "Time limits hit",
    )
    runs: dict[str, Measured] = {}
    for method in ("published", "auto", "direct"):
        options = ("--settings", REFERENCE / f"settings-{settings}.xml", "--method", method)
        run = runs[method] = measured_run(scratch / f"{settings}-{method}", DATABASE, *options)
        summary = run.summary
        excess = summary["total_cost"] / best_known(settings) - 1
        yield (
            *(settings, f"`{method}`", f"{run.seconds:.0f}"),
            *(f"{runs['published'].seconds / run.seconds:.1f}×", f"{run.megabytes:.0f}"),
            *(percents(excess, 0.5, 1), percents(excess[summary["segments"] <= 4], 0.5, 1)),
            *(percents(summary["gap"], 0.5, 0.9, 1), summary["time_limited"].sum()),
        )


def _tenfold(folder: Path) -> Path:
    """Ten copies of the country. Their damages differ a little, or they would be solved once."""
    frames = {}
    for table, frame in load_study(DATABASE).database.frames.items():
        copies = [frame]
        for copy in range(1, 10) if "ring" in frame else ():
            copies.append(frame.assign(ring=frame["ring"] + f"x{copy}"))
            if table is DAMAGES:
                copies[-1]["damage"] *= 1 + copy / 500
        frames[table] = pd.concat(copies)
    folder.mkdir()
    write_csv_folder(Database(frames), folder)
    return folder


def runs(scratch: Path) -> Rows:
    yield "Run", "Parts", "Seconds", "MB", "Report, MB"
    direct = ("--method", "direct")
    mapped = (DATABASE, *direct, "--outlines", REFERENCE / "map" / "dijkringdelen.shp")
    for label, store, arguments in (
        ("The bundled example, `auto`", "example", ()),
        ("The country with its map, `direct`", "country", mapped),
        ("The same again, unchanged", "country", mapped),
        ("Ten times the country, `direct`", "tenfold", (_tenfold(scratch / "data"), *direct)),
    ):
        run = measured_run(scratch / store, *arguments)
        size = (run.folder / "report.html").stat().st_size / 1e6
        yield label, len(run.summary), f"{run.seconds:.0f}", f"{run.megabytes:.0f}", f"{size:.1f}"


def segments(_: Path) -> Rows:
    yield "Segments", "Seconds", "Seconds a segment", "Proven gap, %"
    study = load_study(DATABASE)
    real = [s for part in study.parts() if hasattr(part, "ring") for s in part.ring.segments]
    drawn = [real[at] for at in np.random.default_rng(0).permutation(len(real))]
    for count in (10, 25, 50, 100):
        ring = replace(
            study.part("16:1").ring, segments=tuple(drawn[:count]), damage=5000.0 * count
        )
        began = time.perf_counter()
        gap = solve(ring, "direct").gap
        seconds = time.perf_counter() - began
        yield count, f"{seconds:.1f}", f"{seconds / count:.2f}", f"{100 * gap:.2f}"


def robust(scratch: Path) -> Rows:
    yield "Part", "Segments", "Scenarios", "Regret", "Seconds"
    five = [(17, 3), (5, 1), (5, 4), (15, 1), (15, 4)]
    fifteen = [(climate, economy) for climate in (3, 5, 9, 13, 17) for economy in (1, 3, 4)]
    for part, criterion, futures in (
        ("21:1", "average", five),
        ("43:1", "maximum", five),
        ("20:3", "maximum", five),
        ("17:1", "average", fifteen),
    ):
        sections = "".join(f"[[scenarios]]\nclimate = {c}\neconomy = {e}\n" for c, e in futures)
        (scratch / "robust.toml").write_text(f'robust = "{criterion}"\n{sections}')
        run = measured_run(
            scratch / part.replace(":", "-"),
            DATABASE,
            "--settings",
            scratch / "robust.toml",
            "--part",
            part,
        )
        yield part, run.summary.at[part, "segments"], len(futures), criterion, f"{run.seconds:.0f}"


def scip(_: Path) -> Rows:
    yield "Part", "Solver", "Seconds", "Above best known, %", "Gap, %"
    study, best = load_study(DATABASE), best_known("default")
    for part in ("14:1", "17:1", "16:1"):
        ring = study.part(part).ring
        for name in ("SCIP", "`direct`"):
            began = time.perf_counter()
            if name == "SCIP":
                cost, gap = solve_with_scip(ring, SCIP_SECONDS)
            else:
                solution = solve(ring, "direct")
                cost, gap = solution.objective, solution.gap
            seconds = time.perf_counter() - began
            yield (
                part,
                name,
                f"{seconds:.1f}",
                f"{100 * (cost / best[part] - 1):z.2f}",
                f"{100 * gap:.2f}",
            )


def main() -> None:
    sections = {name: partial(national, name) for name in ("default", "low-discount")}
    sections |= {section.__name__: section for section in (runs, segments, robust, scip)}
    if not DATABASE.is_file() or not set(sys.argv[1:]) <= sections.keys():
        sys.exit(f"{__doc__}\nSections: {', '.join(sections)}.")
    compile_kernels()
    for name in sys.argv[1:] or sections:
        print(f"\n## {name}\n")
        with tempfile.TemporaryDirectory() as scratch:
            for number, row in enumerate(sections[name](Path(scratch))):
                print("|", " | ".join(map(str, row)), "|", flush=True)
                if number == 0:
                    print("|---" * len(row) + "|")


if __name__ == "__main__":
    main()

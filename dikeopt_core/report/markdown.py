"""The summary and the lineage, as artifacts for Prefect's UI."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from dikeopt_core.report.headlines import headlines
from dikeopt_core.report.wording import Wording
from dikeopt_core.settings.fields import Settings
from dikeopt_core.store.manifest import Manifest

_MOST_ROWS = 25


def _as_text(value: object) -> str:
    """Character references show as the character, and are never markup or a link."""
    return re.sub(
        r"[\\`*_\[\]<>&|~!#$@]|:(?=/)|(?<=www)\.",
        lambda m: f"&#{ord(m[0])};",
        " ".join(str(value).split()),
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *([_as_text(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def summary_markdown(summary: pd.DataFrame, manifest: Manifest) -> str:
    settings = Settings.model_validate(manifest.settings)
    say, answer = Wording(settings.language), headlines(summary, settings)
    costs = {"investment": say.number(answer.investment), "damage": say.number(answer.damage)}
    cost_now = say.number(sum(row["first_investment"] for row in answer.now))
    stricter, now = len(answer.stricter), len(answer.now)
    points = [
        f"{stricter} {say('text.stricter', n=stricter)}"
        if answer.comparable
        else say("text.no_law"),
        f"{now} {say('text.now', n=now, year=settings.start_year, cost=cost_now)}",
        f"M€ {say.number(answer.investment + answer.damage)} {say('text.total', **costs)}",
    ]
    if widest := answer.widest:
        meaning = say(f"text.{answer.gap_column}", part=widest["part"])
        points.append(f"{say.gap(widest[answer.gap_column])} {meaning}")
    if manifest.failed_parts:
        points.insert(0, say("text.incomplete", parts=", ".join(manifest.failed_parts)))
    dearest = summary.dropna(subset="total_cost").nlargest(_MOST_ROWS, "total_cost")
    header = [
        say(f"column.{name}") for name in ("part", "name", "p_mid", "legal_standard", "total_cost")
    ]
    rows = (
        (
            r.part,
            r.name,
            say.one_in(r.p_mid),
            say.one_in(r.legal_standard),
            f"M€ {say.money(r.total_cost)}",
        )
        for r in dearest.itertuples()
    )
    listing = "\n".join(f"- {_as_text(point)}" for point in points)
    return f"# {say('column.run')} {manifest.run_id}\n\n{listing}\n\n{_table(header, rows)}"


def lineage_markdown(manifest: Manifest) -> str:
    files = [(source.role, source.path, source.sha256) for source in manifest.sources]
    files += [(record.stage, record.path, record.sha256) for record in manifest.artifacts]
    parts = ((part.part, part.reused_from or "this run") for part in manifest.parts)
    return "\n\n".join(
        [
            f"# Lineage of {manifest.run_id}",
            f"{manifest.started_at:%Y-%m-%d %H:%M} UTC, by {_as_text(manifest.started_by)}.",
            _table(["Role or stage", "File", "SHA-256"], files),
            _table(["Part", "Solved in"], parts),
        ]
    )

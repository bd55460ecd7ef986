"""results.xlsx: real numbers, units in the headers, and names and ids as text."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dikeopt_core.database.writing import text_safe_workbook, write_cell
from dikeopt_core.report.context import translated
from dikeopt_core.report.wording import Wording

_PRESENT_VALUES = (
    "total_cost investment_cost damage_cost lower_bound optimal_cost regret robust_regret "
    "robust_cost robust_lower_bound excess homogeneous_cost total_cost_really_lowest"
)
_MONEY = (
    "cost present_value cost_backlog cost_climate cost_growth first_investment fixed database_fixed"
)
_MONEY_FORMAT = "#,##0.00"
_STANDARDS = ("legal_standard", "p_mid", "p_exceedance")
_KANSEN = (
    "p_start p_flood p_mid_low p_mid_high stricter_than_law first_year first_investment "
    "investment_cost damage_cost total_cost lower_bound gap robust_regret robust_cost "
    "robust_lower_bound robust_gap reason"
)
_WORK = (
    "year",
    "heightening_cm",
    "cost",
    "cost_backlog",
    "cost_climate",
    "cost_growth",
    "present_value",
)


@dataclass(frozen=True)
class _Column:
    header: str
    values: pd.Series
    number_format: str


def _unit_and_format(name: str, say: Wording) -> tuple[str, str]:
    if name in _PRESENT_VALUES.split():
        return say("unit.present_value"), _MONEY_FORMAT
    if name in _MONEY.split():
        return "M€", _MONEY_FORMAT
    if name.startswith("p_") or name == "legal_standard":
        return say("unit.per_year"), "0.00E+00"
    if name.endswith(("gap", "fraction", "error")):
        return "%", "0.000%"
    if name.endswith("_cm") and not name.endswith("per_cm"):
        return "cm", "0.0"
    return (
        "M€/cm" if name.endswith("per_cm") else "M€/cm²" if name.endswith("square") else ""
    ), "General"


def _column(frame: pd.DataFrame, name: str, say: Wording, prefix: str = "") -> _Column:
    unit, number_format = _unit_and_format(name, say)
    label = say(f"column.{name}") if say.knows(f"column.{name}") else name
    header = (f"{prefix}: {label.lower()}" if prefix else label) + (f" ({unit})" if unit else "")
    values = frame[name]
    if name == "status":
        values = values.map(lambda text: translated(text, say))
    if name == "reason":
        values = values.map(say.explanation, na_action="ignore")
    return _Column(header, values, "@" if frame[name].dtype == "str" else number_format)


def _columns(frame: pd.DataFrame, say: Wording, names: Sequence[str] = ()) -> list[_Column]:
    return [_column(frame, name, say) for name in names or frame]


def _strategie(tables: Mapping[str, pd.DataFrame], say: Wording) -> list[_Column]:
    """One row for each segment, raised or not."""
    key, plan = ["part", "segment"], tables["plan"]
    segments = tables["probabilities"].drop_duplicates(key)[[*key, "segment_name"]]
    segments = segments.merge(tables["summary"][["part", "name"]], on="part")
    columns = _columns(segments, say, ("part", "name", "segment", "segment_name"))
    for nth, word in enumerate(("first", "second")):
        works = segments[key].merge(plan.groupby(key).nth(nth), how="left", on=key)
        columns += [_column(works, name, say, say(f"column.{word}")) for name in _WORK]
    totals = segments[key].merge(plan.groupby(key)["present_value"].sum(), how="left", on=key)
    return [*columns, _column(totals.fillna(0), "present_value", say, say("column.all_work"))]


def _kansen(summary: pd.DataFrame, say: Wording) -> list[_Column]:
    columns = _columns(summary, say, ("part", "name", "status", "segments"))
    for name in _STANDARDS:
        as_years = _Column(
            f"{say(f'column.{name}')} ({say('unit.years')})", 1 / summary[name], "#,##0"
        )
        columns += [_column(summary, name, say), as_years]
    return columns + _columns(
        summary, say, [name for name in _KANSEN.split() if summary[name].count()]
    )


def _workbook(sheets: Mapping[str, list[_Column]]) -> bytes:
    buffer = io.BytesIO()
    with text_safe_workbook(buffer) as book:
        heading = book.add_format(
            {
                "bold": True,
                "text_wrap": True,
                "valign": "top",
                "bg_color": "#154273",
                "font_color": "white",
            }
        )
        for title, columns in sheets.items():
            sheet = book.add_worksheet(title)
            sheet.set_row(0, 62)
            sheet.freeze_panes(1, 1)
            sheet.autofilter(0, 0, len(columns[0].values), len(columns) - 1)
            for at, column in enumerate(columns):
                style = book.add_format({"num_format": column.number_format})
                cells: list[Any] = (
                    column.values.astype(object).where(column.values.notna(), None).tolist()
                )
                longest = max((len(cell) for cell in cells if isinstance(cell, str)), default=0)
                sheet.set_column(at, at, min(max(longest + 2, 17), 45))
                sheet.write_string(0, at, column.header, heading)
                for row, cell in enumerate(cells, 1):
                    write_cell(sheet, row, at, cell, style)
    return buffer.getvalue()


def run_workbook(tables: Mapping[str, pd.DataFrame], say: Wording) -> bytes:
    sheets = {
        "Strategie": _strategie(tables, say),
        "Kansen": _kansen(tables["summary"], say),
        "Plan": _columns(tables["plan"], say),
    }
    if "regret" in tables:
        sheets[say("column.regret")] = _columns(tables["regret"], say)
    return _workbook(sheets)


def plain_workbook(tables: Mapping[str, pd.DataFrame], say: Wording) -> bytes:
    """A sheet for each table, as it is."""
    return _workbook({name: _columns(frame, say) for name, frame in tables.items()})

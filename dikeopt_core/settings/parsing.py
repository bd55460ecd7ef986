"""From loosely typed keys and values to `Settings`, with every problem named at once."""

import re
from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from dikeopt_core.database.asides import is_placeholder
from dikeopt_core.database.names import fold
from dikeopt_core.database.numbers import UnreadableValue
from dikeopt_core.database.schema import CHOICE_NAMES
from dikeopt_core.errors import InputError, suggestion
from dikeopt_core.settings.fields import Barrier, Scenario, Settings
from dikeopt_core.settings.quantities import number_for
from dikeopt_core.solving.options import SolverOptions

_SECTIONS: dict[str, type[BaseModel]] = {
    "scenarios": Scenario,
    "barriers": Barrier,
    "solver": SolverOptions,
}
_ALL_KEYS = [*Settings.model_fields, *(f"solver.{name}" for name in SolverOptions.model_fields)]
_SWITCH_WORDS = {"ja": True, "waar": True, "aan": True, "nee": False, "onwaar": False, "uit": False}


class _Tidier:
    """Gives keys their proper spelling and turns typed numbers into numbers."""

    def __init__(self) -> None:
        self.problems: list[str] = []

    def section(self, raw: Any, model: type[BaseModel], prefix: str = "") -> Any:
        if isinstance(raw, list | tuple):
            return [self.section(item, model, prefix) for item in raw]
        if not isinstance(raw, Mapping):
            return raw
        names = {fold(name): name for name in model.model_fields}
        tidy: dict[str, Any] = {}
        for key, value in raw.items():
            name = names.get(fold(key))
            if name is None:
                self._unknown(key, model, prefix)
            elif name in tidy:
                self.problems.append(f"'{prefix}{name}' is given twice. Keep one.")
            elif name in _SECTIONS:
                tidy[name] = self.section(value, _SECTIONS[name], f"{name}.")
            else:
                try:
                    tidy[name] = self._value(name, value, model.model_fields[name])
                except UnreadableValue as fault:
                    self.problems.append(f"{prefix}{name} = {value}: {fault}")
        return tidy

    def _unknown(self, key: str, model: type[BaseModel], prefix: str) -> None:
        known = list(model.model_fields) if prefix else _ALL_KEYS
        remedy = suggestion(key, known, f"The keys are: {', '.join(known)}.")
        if prefix and key in Settings.model_fields:
            remedy = "It is a main setting: move it above the first [section]."
        self.problems.append(f"'{prefix}{key}' is not a setting. {remedy}")

    def _value(self, name: str, value: Any, field: FieldInfo) -> Any:
        annotation = field.annotation
        if name == "compartments":
            rings = value if isinstance(value, list | tuple) else str(value).split(",")
            names = (re.sub(r"^(\d+)\.0+$", r"\1", str(ring).strip().lower()) for ring in rings)
            return [ring for ring in names if ring and not is_placeholder(ring)]
        if isinstance(value, bool) and annotation is not bool:
            raise UnreadableValue("This setting is not a switch.", "Give it a value.")
        if not isinstance(value, str):
            return value
        text = value.strip()
        if name in CHOICE_NAMES:
            whole = re.fullmatch(r"([0-9]{1,15})([.,]0+)?", text)
            return int(whole[1]) if whole else text
        if get_origin(annotation) is Literal:
            return next((word for word in get_args(annotation) if word == text.lower()), text)
        if annotation is bool:
            return _SWITCH_WORDS.get(text.lower(), text)
        return text if annotation is str else number_for(name, text, field)


def _describe(error: Any, labels: Mapping[str, str]) -> str:
    steps = [step + 1 if isinstance(step, int) else step for step in error["loc"]]
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "It should")
    if not steps:
        return f"{message}."
    if error["type"] == "greater_than_equal" and "discount_percent" in str(steps[-1]):
        message += ": the unit is percent, so write 5.5 for 5.5%"
    if error["type"] == "less_than_equal" and str(steps[-1]).startswith("keur_"):
        message += ": the unit is thousands of euros, so write 6700 for M€6.7"
    place = ".".join(labels.get(str(step), str(step)) for step in steps)
    value = "" if isinstance(error["input"], dict | list) else f" = {error['input']}"
    return f"{place}{value}: {message}."


def parse_settings(
    raw: Mapping[str, Any], origin: str, labels: Mapping[str, str] | None = None
) -> Settings:
    """`labels` gives the names by which the user's file knows the settings."""
    tidier = _Tidier()
    tidy = tidier.section(raw, Settings)
    try:
        settings = Settings.model_validate(tidy)
    except ValidationError as invalid:
        tidier.problems += [_describe(error, labels or {}) for error in invalid.errors()]
    if tidier.problems:
        raise InputError.listing(f"{origin}: {problem}" for problem in tidier.problems)
    return settings


def with_changes(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """A copy with other values, such as {"climate": 9, "method": "direct"}."""
    raw = settings.model_dump()
    for dotted, value in changes.items():
        key = dotted.strip().lower().removeprefix("solver.")
        in_solver = key != dotted.strip().lower() or key in SolverOptions.model_fields
        target = raw["solver"] if in_solver else raw
        target[next((name for name in target if fold(name) == fold(key)), key)] = value
    return parse_settings(raw, "Changed settings")

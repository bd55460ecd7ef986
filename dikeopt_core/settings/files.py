"""Reading a settings file, and writing a commented one."""

import json
import re
import tomllib
from pathlib import Path

from pydantic import BaseModel

from dikeopt_core import limits
from dikeopt_core.database.files import read_text
from dikeopt_core.errors import InputError
from dikeopt_core.settings.fields import Settings
from dikeopt_core.settings.optimalisering import parse_xml
from dikeopt_core.settings.parsing import parse_settings

SETTINGS_FILE = "settings.toml"
# TOML has no decimal comma or fraction, so bare numbers are handed on as text.
_BARE_NUMBER = re.compile(r"^([^=#\n]+=[ \t]*)([+-]?\d[\d.,/%eE+-]*)([ \t]*(#.*)?)$", re.M)
# Text pasted from a document brings no-break spaces along.
_SPACED_KEY = re.compile(r"^[^=#\n]*=[ \t\xa0]*", re.M)
_SECTION_HINTS = """
# For a robust run, one section for each scenario:
# [[scenarios]]
# climate = 9
# economy = 1
# damage_discount_percent = 4.0
# investment_discount_percent = 4.0

# To count a barrier as a segment of the parts that it joins:
# [[barriers]]
# number = 1
# percent_1 = 60
# percent_2 = 40
"""


def _plain_spaces(match: re.Match[str]) -> str:
    return match[0].replace("\xa0", " ")


def read_settings(path: str | Path) -> Settings:
    """Read TOML, or the XML of OptimaliseRing."""
    path = Path(path)
    text = read_text(path, limits.SETTINGS_BYTES).replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise InputError(f"{path} is empty. Fill it in, or leave it out to use the defaults.")
    if text.lstrip().startswith("<") or path.suffix.lower() == ".xml":
        return parse_xml(text, str(path))
    try:
        raw = tomllib.loads(_BARE_NUMBER.sub(r'\1"\2"\3', _SPACED_KEY.sub(_plain_spaces, text)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write key = value, with text in quotation marks "
            "(single ones for a Windows path)."
        ) from None
    settings = parse_settings(raw, str(path))
    if settings.outlines:
        return settings.model_copy(update={"outlines": str(path.parent / settings.outlines)})
    return settings


def _lines(section: BaseModel) -> list[str]:
    lines = []
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if value is not None and name not in ("scenarios", "barriers", "solver"):
            comment = f"  # {field.description}" if field.description else ""
            lines.append(f"{name} = {json.dumps(value, ensure_ascii=False)}{comment}")
    return lines


def commented(settings: Settings) -> str:
    """The settings as TOML, with what each means."""
    lines = ["# Settings for dikeopt. A key that is left out takes its default.", ""]
    lines += [*_lines(settings), "", "[solver]", *_lines(settings.solver)]
    for name in ("scenarios", "barriers"):
        for section in getattr(settings, name):
            lines += ["", f"[[{name}]]", *_lines(section)]
    return "\n".join([*lines, _SECTION_HINTS])

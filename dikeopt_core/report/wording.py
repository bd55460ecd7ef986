"""Words and number formats in English or Dutch. The words are in words.toml."""

import math
import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

from dikeopt_core.settings.fields import Language

_SWAP_MARKS = str.maketrans(",.", ".,")
NOTHING = "–"


@cache
def _words() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("words.toml").read_text("utf-8"))


def _is_missing(value: float | None) -> bool:
    return value is None or not math.isfinite(value)


class Wording:
    def __init__(self, language: Language) -> None:
        self.language = language

    def __call__(self, key: str, **values: object) -> str:
        """The phrase under `key`, as "section.name". With `n` = 1 its singular, if it has one."""
        section, name = key.split(".")
        if values.get("n") == 1 and f"{name}_one" in _words()[section]:
            name = f"{name}_one"
        phrase: str = _words()[section][name][self.language == "nl"]
        return phrase.format(**values)

    def knows(self, key: str) -> bool:
        section, name = key.split(".", 1)
        return name in _words()[section]

    def explanation(self, english: str) -> str:
        """One of the product's own fixed explanations, in Dutch if that is the language."""
        if self.language == "nl":
            for start, dutch in _words()["explanation"].values():
                if start in english:
                    return str(dutch)
        return english

    def _marks(self, text: str) -> str:
        return text.translate(_SWAP_MARKS) if self.language == "nl" else text

    def number(self, value: Any, decimals: int = 0) -> str:
        return NOTHING if _is_missing(value) else self._marks(f"{value:z,.{decimals}f}")

    def exact(self, value: float) -> str:
        return self._marks(f"{value:,.10g}")

    def money(self, value: Any, decimals: int = 1) -> str:
        return self.number(value, decimals)

    def one_in(self, probability: Any) -> str:
        """A probability as 1/N, to three significant digits."""
        if _is_missing(probability) or probability <= 0:
            return NOTHING
        years = 1 / probability
        if not 1 <= years < 1e10:
            return self._marks(f"{probability:.2g}")
        return f"1/{self.number(float(f'{years:.3g}'), int(years < 10))}"

    def percent(self, fraction: Any, decimals: int = 2) -> str:
        return NOTHING if _is_missing(fraction) else f"{self.number(100 * fraction, decimals)}%"

    def gap(self, fraction: Any) -> str:
        """Rounded up, so that "no plan is more than this much cheaper" stays true."""
        return NOTHING if _is_missing(fraction) else self.percent(math.ceil(fraction * 1e4) / 1e4)

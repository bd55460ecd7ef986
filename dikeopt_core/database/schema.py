"""Every table and column of the Deltares database: its Dutch name, meaning, unit and range."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

Key = tuple[str | int, ...]


@dataclass(frozen=True)
class Column:
    """`name` is used in the code and `source` in users' files.

    A column that is `optional` may be left out; every cell then counts as `default`.
    """

    name: str
    source: str
    meaning: str
    kind: Literal["id", "whole", "number", "text"] = "number"
    unit: str = ""
    low: float = 0.0
    high: float = 1e9
    above_low: bool = False
    optional: bool = False
    default: float | None = None
    if_too_high: str = ""
    alias: str = ""

    @property
    def numeric(self) -> bool:
        return self.kind in ("whole", "number")

    @property
    def range_text(self) -> str:
        low, high = (f"{limit:,.10g}" for limit in (self.low, self.high))
        return f"{'above' if self.above_low else 'from'} {low} up to {high}"

    def accepts(self, value: float) -> bool:
        return self.low <= value <= self.high and not (self.above_low and value == self.low)

    def range_remedy(self, value: float) -> str:
        if self.if_too_high and self.high < value < math.inf:
            return self.if_too_high.format(hundredth=f"{value / 100:g}")
        return f"Enter a number {self.range_text}{f' ({self.unit})' if self.unit else ''}."


@dataclass(frozen=True, eq=False)
class Table:
    """`if_absent` says what holds when the table is left out; without it the table is required."""

    source: str
    meaning: str
    key: tuple[Column, ...]
    values: tuple[Column, ...]
    if_absent: str | None = None
    affects_numbers: bool = True

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.key + self.values

    @cached_property
    def _by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}

    def __getitem__(self, name: str) -> Column:
        return self._by_name[name]

    def describe_key(self, key: Key) -> str:
        return ", ".join(f"{c.source} {value}" for c, value in zip(self.key, key, strict=True))


def _whole(name: str, source: str, meaning: str) -> Column:
    return Column(name, source, meaning, "whole")


def _optional(column: Column, default: float | None = None) -> Column:
    return replace(column, optional=True, default=default)


def _text(name: str, source: str, meaning: str) -> Column:
    return Column(name, source, meaning, "text", optional=True)


def _year(name: str, source: str, meaning: str) -> Column:
    return Column(name, source, meaning, "whole", "year", 1800, 2500)


def _probability(name: str, source: str, meaning: str, above_low: bool = True) -> Column:
    hint = "This looks like a return period. Enter the probability, such as 0.0005 or 1/2000."
    return Column(
        name, source, meaning, unit="1/year", high=1, above_low=above_low, if_too_high=hint
    )


def _per_cm(name: str, source: str, meaning: str, low: float = 0, high: float = 0.1) -> Column:
    hint = "This looks like 1/m, but the unit is 1/cm. If so, enter {hundredth}."
    return Column(name, source, meaning, unit="1/cm", low=low, high=high, if_too_high=hint)


def _yearly_fraction(name: str, source: str, meaning: str, low: float = 0) -> Column:
    hint = "This looks like a percentage, but a fraction is needed. If so, enter {hundredth}."
    return Column(name, source, meaning, unit="1/year", low=low, high=0.1, if_too_high=hint)


def _factor(name: str, source: str, meaning: str) -> Column:
    return Column(name, source, meaning, high=1000, above_low=True)


_RING = Column("ring", "Dijkring", "Dike ring, as text: 13, 13-a, 43-1", "id")
_PART_KEY = (_RING, _whole("part", "DijkringDeel", "Part of the ring"))
_SEGMENT_KEY = (*_PART_KEY, _whole("segment", "DijkringTraject", "Segment of the part"))
_NAME = _text("name", "Naam", "Name")
_CLIMATE = _whole("climate", "Klimaat_AftoppenafvoerId", "Climate scenario")
_DAMAGE_FUNCTION = _whole("damage_function", "SchadeFunctieId", "Damage function")
_HEIGHT = _optional(Column("height", "H0", "Present height", unit="cm", low=-1e6, high=1e6), 0)
_PROBABILITY_FACTOR = _optional(_factor("factor", "Factor", "f_r, factor on P0"), 1)

BASE_YEARS = Table(
    "BeginJaar",
    "The years in which the data hold (one row)",
    (),
    (
        _year("probability_year", "BeginJaar_p", "t_p, year of the probabilities"),
        _year("damage_year", "BeginJaar_s", "t_s, year of the damages"),
    ),
    if_absent="probabilities and damages hold in the start year",
)
RINGS = Table(
    "Dijkringen",
    "Dike rings",
    (_RING,),
    (
        _optional(_whole("id", "Id", "Serial number; not used")),
        _NAME,
        _optional(Column("return_period", "Terugkeertijd", "Legal standard", unit="years", low=5)),
        _optional(
            Column("parent", "Compartimenteringsdijk", "Ring that this is a compartment of", "id")
        ),
        _text("compartment", "Compartimenteringsdeel", "Number of the compartment; not used"),
    ),
    if_absent="there is no legal standard to compare with",
)
PARTS = Table(
    "DijkringDelen",
    "Independent parts of rings",
    _PART_KEY,
    (
        _optional(Column("order", "Index", "Display order")),
        _NAME,
        _optional(Column("inhabitants", "Inwoners", "Inhabitants", unit="people"), 0),
        _optional(_probability("cap", "Restrictie_pmin", "Cap on flood probability", False)),
    ),
    if_absent="parts have no name, inhabitants or probability cap",
)
SEGMENTS = Table(
    "DijkringTrajecten", "Segments", _SEGMENT_KEY, (_NAME, _HEIGHT, _PROBABILITY_FACTOR)
)
HYDRAULICS = Table(
    "Klimaat_AftoppenAfvoerDataTraject",
    "Probabilities and water level rise",
    (*_SEGMENT_KEY, _CLIMATE),
    (
        _per_cm("decay", "Alpha_overstromingskans", "α, fall of ln P with height", 0.001, 0.5),
        _probability("probability", "P0_overstromingskans", "P0, flood probability"),
        _optional(
            _per_cm("exceedance_decay", "Alpha_overschrijdingskans", "α of exceedance", 0.001, 0.5)
        ),
        _optional(_probability("exceedance", "P0_overschrijdingskans", "P0 of exceedance")),
        Column("water_level_rise", "Eta", "η, water level rise", unit="cm/year", high=10),
    ),
)
EXCEEDANCE_FLOORS = Table(
    "Klimaat_AftoppenAfvoerDataDijkringdeel",
    "Least exceedance probabilities",
    (*_PART_KEY, _CLIMATE),
    (_probability("floor", "Min_overschrijdingskans", "Least exceedance probability", False),),
    if_absent="the exceedance probability has no floor",
)
COSTS = Table(
    "ParametersKostenfunctieData",
    "Investment costs",
    (*_SEGMENT_KEY, _whole("cost_set", "ParametersKostenfunctieId", "Cost set")),
    (
        _per_cm("exponent", "Lambda_exp", "λ, growth of cost with height", high=0.05),
        Column("fixed", "C_exp", "c, fixed cost", unit="M€"),
        Column("per_cm", "b_exp", "b, variable cost", unit="M€/cm"),
        _optional(Column("quadratic_square", "a_kwad", "φ2, square term", unit="M€/cm²")),
        _optional(Column("quadratic_per_cm", "b_kwad", "φ1, linear term", unit="M€/cm")),
        _optional(Column("quadratic_fixed", "c_kwad", "φ0, fixed term", unit="M€")),
        _optional(_yearly_fraction("upkeep", "Omega", "ω, upkeep as a fraction of cost"), 0),
    ),
)
GROWTH = Table(
    "EconomischScenarioData",
    "Economic growth",
    (*_PART_KEY, _whole("economy", "EconomischScenarioID", "Economic scenario")),
    (_yearly_fraction("growth", "Gamma", "γ, economic growth as a fraction", -0.1),),
)
DAMAGE_FUNCTIONS = Table(
    "SchadeFunctieData",
    "How damage depends on levels",
    (*_PART_KEY, _DAMAGE_FUNCTION),
    (
        _per_cm("per_flood_level", "Nu", "ν, growth of damage with the flood's level"),
        _per_cm("per_dike_height", "Zeta", "ζ, growth of damage with dike height", -0.1),
        _per_cm("per_water_level", "Psi", "ψ, growth of damage with water level rise"),
    ),
    if_absent="ν, ζ and ψ are 0",
)
DAMAGES = Table(
    "ScenarioVoorHoeveelheidSchadeData",
    "Flood damage",
    (
        *_PART_KEY,
        _whole("damage_estimate", "ScenarioVoorHoeveelheidSchadeId", "Damage estimate"),
        _DAMAGE_FUNCTION,
    ),
    (Column("damage", "Schade", "Material damage of a flood", unit="M€", high=1e7),),
)
CASUALTIES = Table(
    "RamingVoorSlachtoffersData",
    "Casualties",
    (*_PART_KEY, _whole("casualty_estimate", "RamingVoorSlachtoffersId", "Casualty estimate")),
    (
        Column("deaths", "Slachtoffers", "Deaths in a flood", unit="people"),
        _optional(Column("affected", "Getroffenen", "People affected", unit="people"), 0),
    ),
    if_absent="a flood has no casualties",
)
DAMAGE_FACTORS = Table(
    "DijkringspecifiekeFactorSchadeData",
    "Damage factors",
    (*_PART_KEY, _whole("damage_factor_set", "DijkringspecifiekeFactorSchadeId", "Factor set")),
    (_factor("factor", "AanpassingsFactor", "f_d, factor on damage"),),
    if_absent="the damage factor f_d is 1",
)
BARRIERS = Table(
    "B-keringen",
    "Barriers that join two parts",
    (_whole("id", "Id", "Ring and segment number of the barrier's data rows"),),
    (
        _whole("number", "B-kering", "Number by which the settings name the barrier"),
        _NAME,
        _HEIGHT,
        _PROBABILITY_FACTOR,
        Column("ring_1", "Dijkring1", "Ring of the first part", "id"),
        _whole("part_1", "DijkringDeel1", "First part"),
        Column("ring_2", "Dijkring2", "Ring of the second part", "id"),
        _whole("part_2", "DijkringDeel2", "Second part"),
    ),
    if_absent="there are no barriers",
    affects_numbers=False,
)


def _names(source: str) -> Table:
    return Table(
        source,
        "Names of choices",
        (_whole("id", "Id", "Id of the choice"),),
        (_text("dutch_name", "Naam", "Dutch name"), _text("name", "Name", "English name")),
        if_absent="choices are given by id",
        affects_numbers=False,
    )


# By setting. A data table depends on a choice through the key column of the same name.
CHOICE_NAMES = {
    "climate": _names("Klimaat_AftoppenAfvoer"),
    "economy": _names("EconomischScenario"),
    "damage_function": _names("SchadeFunctie"),
    "damage_estimate": _names("ScenarioVoorHoeveelheidSchade"),
    "casualty_estimate": _names("RamingVoorSlachtoffers"),
    "damage_factor_set": _names("DijkringspecifiekeFactorSchade"),
    "cost_set": _names("ParametersKostenfunctie"),
}
SEGMENT_DATA = (HYDRAULICS, COSTS)
PART_DATA = (EXCEEDANCE_FLOORS, GROWTH, DAMAGE_FUNCTIONS, DAMAGES, CASUALTIES, DAMAGE_FACTORS)
TABLES = (
    BASE_YEARS,
    RINGS,
    PARTS,
    SEGMENTS,
    *SEGMENT_DATA,
    *PART_DATA,
    BARRIERS,
    *CHOICE_NAMES.values(),
    _names("TypeKostenfunctie"),
)

# The attributes by which a map's outlines name their ring and part.
OUTLINE_KEY = ("DIJKRINGNU", "DIJKRINGDE")


def barrier_segment_key(barrier_id: int) -> Key:
    """The key under which a barrier's hydraulic and cost data are filed."""
    return (str(barrier_id), 1, barrier_id)

"""Every setting, with its meaning, range and default. The defaults are OptimaliseRing's."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from dikeopt_core import limits
from dikeopt_core.solving.options import SolverOptions

Choice = int | str
Language = Literal["en", "nl"]
Percent = Annotated[float, Field(ge=0.1, le=30)]
Factor = Annotated[float, Field(gt=0, le=1000)]
Amount = Annotated[float, Field(ge=0, le=1e6)]
Share = Annotated[float, Field(ge=0, le=100)]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Scenario(_Section):
    """One future in a robust run. What it leaves out comes from the main settings."""

    climate: Choice | None = None
    economy: Choice | None = None
    damage_discount_percent: Percent | None = None
    investment_discount_percent: Percent | None = None


class Barrier(_Section):
    """The percentages of a barrier's costs that its first and second part bear."""

    number: int
    percent_1: Share = 0
    percent_2: Share = 0


class Settings(_Section):
    start_year: int = Field(
        default=2020, ge=1800, le=2500, description="t_0, first year of the plans"
    )
    standard_year: int = Field(default=2050, description="Year for which the standard is given")
    horizon_years: int = Field(
        default=300, ge=20, le=limits.HORIZON_YEARS, description="T, length of the plans"
    )
    damage_discount_percent: Percent = Field(default=5.5, description="r_1, percent a year")
    investment_discount_percent: Percent = Field(default=5.5, description="r_2, percent a year")
    climate: Choice = Field(default=17, description="Climate scenario, by id or name")
    economy: Choice = Field(default=3, description="Economic scenario, by id or name")
    damage_function: Choice = Field(default=2, description="Damage function, by id or name")
    damage_estimate: Choice = Field(default=2, description="Damage estimate, by id or name")
    casualty_estimate: Choice = Field(default=2, description="Casualty estimate, by id or name")
    damage_factor_set: Choice = Field(
        default=1, description="Set of damage factors f_d, by id or name"
    )
    cost_set: Choice = Field(default=1, description="Set of cost coefficients, by id or name")
    cost_function: Literal["exponential", "quadratic"] = Field(
        default="exponential", description="exponential or quadratic"
    )
    keur_per_inhabitant: Amount = Field(
        default=0, description="Thousands of euros for each inhabitant"
    )
    keur_per_death: Amount = Field(default=6700, description="Thousands of euros for each death")
    keur_per_affected: Amount = Field(
        default=12, description="Thousands of euros for each person affected"
    )
    aversion: float = Field(
        default=1, gt=0, le=5, description="y, the power to which deaths are raised"
    )
    material_damage_factor: Factor = Field(
        default=1.6, description="f_b, factor on material damage"
    )
    total_damage_factor: Factor = Field(default=1, description="μ, factor on all damage")
    cost_factor: Factor = Field(default=1.11, description="f_k, factor on investment costs")
    probability_factor: Factor = Field(default=1, description="f_p, factor on flood probabilities")
    growth_factor: float = Field(
        default=1, ge=0, le=10, description="f_s, factor on economic growth"
    )
    cap_probability: bool = Field(
        default=False,
        description="Keep every segment at or under its part's cap on flood probability",
    )
    robust: Literal["off", "average", "maximum"] = Field(
        default="off",
        description="off, or the regret to minimise over the scenarios: average or maximum",
    )
    compartments: tuple[str, ...] = Field(
        default=(), description="Rings whose compartments are computed in their place"
    )
    language: Language = Field(
        default="en", description="Language of the report and workbook: en or nl"
    )
    outlines: str = Field(default="", description="Shapefile or GeoJSON of the parts, for the map")
    scenarios: tuple[Scenario, ...] = Field(default=(), max_length=limits.SCENARIOS)
    barriers: tuple[Barrier, ...] = ()
    solver: SolverOptions = SolverOptions()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        last_year = self.start_year + self.horizon_years
        if not self.start_year <= self.standard_year <= last_year:
            raise ValueError(
                f"standard_year {self.standard_year} lies outside the plans. "
                f"Choose a year from {self.start_year} to {last_year}"
            )
        if self.robust != "off" and not self.scenarios:
            raise ValueError("A robust run needs scenarios. Add some, or turn robust off")
        numbers = [barrier.number for barrier in self.barriers]
        if len(set(numbers)) < len(numbers):
            raise ValueError("A barrier is listed twice. Keep one entry for each")
        return self

    @property
    def solver_in_effect(self) -> SolverOptions:
        """A robust run publishes no scenario's own bound, so it does not branch to tighten one."""
        return (
            self.solver
            if self.robust == "off"
            else self.solver.model_copy(update={"branching": False})
        )

    def by_scenario(self) -> list["Settings"]:
        """The settings of each future that plans are weighed in: just one, unless robust."""
        if self.robust == "off":
            return [self]
        return [self.model_copy(update=s.model_dump(exclude_none=True)) for s in self.scenarios]

"""A horizontal scale of probabilities, on which farther right is stricter."""

import math

import numpy as np
import pandas as pd


class ProbabilityAxis:
    width = 340

    def __init__(self, *probabilities: pd.Series) -> None:
        logs = -np.log10(pd.concat(probabilities).dropna())
        self._low: int = math.floor(logs.min()) if len(logs) else 2
        self._high: int = math.floor(logs.max()) + 1 if len(logs) else 5

    def x(self, probability: float) -> float:
        share = (-math.log10(probability) - self._low) / (self._high - self._low)
        return round(share * self.width, 1)

    @property
    def ticks(self) -> list[float]:
        step = math.ceil((self._high - self._low) / 5)
        return [10.0**-power for power in range(self._low, self._high + 1, step)]

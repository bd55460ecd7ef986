"""Running a suite on a data frame, and getting the offending rows back."""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

import great_expectations as gx
import pandas as pd
from great_expectations.data_context.types.base import ProgressBarsConfig

_Label = TypeVar("_Label", bound=Hashable)
_OFFENDERS = {"result_format": "COMPLETE", "partial_unexpected_count": 0}


class Engine:
    """An ephemeral context: nothing is stored, and no Data Docs are built."""

    def __init__(self) -> None:
        context = gx.get_context(mode="ephemeral")
        context.variables.progress_bars = ProgressBarsConfig(globally=False)
        asset = context.data_sources.add_pandas("database").add_dataframe_asset("table")
        self._batches = asset.add_batch_definition_whole_dataframe("rows")

    def failures(
        self, name: str, frame: pd.DataFrame, expectations: Mapping[_Label, Any]
    ) -> dict[_Label, list[Any]]:
        """For each expectation that fails, the index labels of the rows at fault."""
        if not expectations:
            return {}
        labels = list(expectations)
        for position, expectation in enumerate(expectations.values()):
            expectation.meta = {"position": position}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            suite = gx.ExpectationSuite(name=name, expectations=list(expectations.values()))
            batch = self._batches.get_batch({"dataframe": frame.reset_index(drop=True)})
            results = batch.validate(suite, result_format=_OFFENDERS).results
        failures = {}
        for result in (result for result in results if not result.success):
            # An expectation that could not run fails with an empty result.
            if not result.result or result.expectation_config is None:
                raise RuntimeError(f"The suite {name} could not run: {result.exception_info}")
            rows = frame.index[result.result.get("unexpected_index_list", [])].tolist()
            failures[result.expectation_config.meta["position"]] = rows
        return {labels[position]: failures[position] for position in sorted(failures)}

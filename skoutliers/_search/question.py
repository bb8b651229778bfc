"""Opens the tables that a function is given, with what comes beside them."""

from typing import Any, NamedTuple

from .._measures import Measure
from .._measures.rows import open_rows
from .._options import Options
from .._tables.opening import open_inputs, with_names
from .._tables.table import Table
from .._validation import one_for_each_table


class Beside(NamedTuple):
    sample_weight: Any = None
    covariates: Any = None
    feature_names: Any = None


def open_question(X: Any, Y: Any, beside: Beside, options: Options) -> tuple[Table, Table, Measure]:
    """The left and the right table, which without Y are one object, and the measure for them."""
    given = {"X": X} if Y is None else {"X": X, "Y": Y}
    names = one_for_each_table("feature_names", beside.feature_names, len(given))
    tables, by_row = open_inputs(
        {name: with_names(given[name], own, name) for name, own in zip(given, names, strict=True)},
        {"sample_weight": beside.sample_weight, "covariates": beside.covariates},
        options.measure.takes_categories,
    )
    rows = open_rows(tables[0], options.measure, **by_row, min_periods=options.min_periods)
    kept = [rows.of(table) for table in tables]
    return kept[0], kept[-1], rows.measure

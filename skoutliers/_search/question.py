"""Opens the tables that a function is given, with what comes beside them."""

from typing import Any, NamedTuple

from .._measures import Measure
from .._measures.rows import open_rows
from .._options import Options, SearchOptions
from .._tables.containers import Container, DaskFrame
from .._tables.opening import open_inputs, with_names
from .._tables.table import Table
from .._validation import one_for_each_table


class Beside(NamedTuple):
    sample_weight: Any = None
    covariates: Any = None
    feature_names: Any = None


def split_options(function: str, given: SearchOptions, **own: Any) -> tuple[Beside, Options]:
    """Checks a function's ``**options``, and adds those that it names itself."""
    for name in sorted(given.keys() - SearchOptions.__annotations__.keys()):
        raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")
    rest: dict[str, Any] = dict(given)
    return Beside(*(rest.pop(name, None) for name in Beside._fields)), Options(**rest, **own)


def try_sums(
    found: list[Container], sample_weight: Any, covariates: Any, options: Options
) -> tuple[list[Table], Measure] | None:
    """Dask frames that one pass can answer for: see `open_summed`."""
    suits = options.method == "pearson" or (options.method == "cosine" and covariates is None)
    suits &= options.algorithm in ("auto", "exact") and options.n_neighbors is None
    if not suits or not all(isinstance(container, DaskFrame) for container in found):
        return None
    from .tall import open_summed

    return open_summed(found, sample_weight, covariates, options)


def open_question(
    X: Any, Y: Any, beside: Beside, options: Options, needs_columns: bool = False
) -> tuple[Table, Table, Measure]:
    """The left and the right table, which without Y are one object, and the measure for them."""
    given = {"X": X} if Y is None else {"X": X, "Y": Y}
    names = one_for_each_table("feature_names", beside.feature_names, len(given))
    found = {
        name: with_names(given[name], own, name) for name, own in zip(given, names, strict=True)
    }
    by_row = {"sample_weight": beside.sample_weight, "covariates": beside.covariates}
    if not needs_columns and (summed := try_sums([*found.values()], **by_row, options=options)):
        kept, measure = summed
    else:
        tables, by_row = open_inputs(found, by_row, options.measure.takes_categories)
        rows = open_rows(tables[0], options.measure, **by_row, min_periods=options.min_periods)
        kept, measure = [rows.of(table) for table in tables], rows.measure
    weights, fewest = measure.weights, measure.n_covariates + measure.least_rows
    if options.alpha is not None and weights is not None and weights.sum() <= fewest - 1:
        raise ValueError(
            f"The p-values take sample_weight as counts of rows, and it adds up to only "
            f"{weights.sum():.3g}. Scale the weights so that they add up to the observations."
        )
    return kept[0], kept[-1], measure

"""Says why a search found nothing, and what to try."""

import math

import numpy as np

from .finder import Finder
from .holder import strength
from .scope import Scope


def explain_empty(finder: Finder) -> str:
    scope, options, surveys = finder.scope, finder.options, finder.scope.surveys
    lines = [count_columns(scope)]

    sizes = strength(options.sign, finder.sampled)
    sizes = sizes[(sizes > 0) & (sizes < (options.rho or np.inf))]
    if len(sizes):
        lines.append(_on_strongest(float(sizes.max()), finder))
    if options.alpha is not None:
        lines.append(f"Only pairs that are significant at alpha={options.alpha:g} counted.")
    if scope.n_pairs:
        lines.append("For the strongest pairs, try find_outlier_pairs(X, rho=None, top_k=10).")
    if options.sign != "both":
        lines.append(f"Only {options.sign} pairs counted: try sign='both'.")
    if scope.windows:
        lines.append("Only pairs within the window or group counted: try wider ones.")
    if _too_short(scope):
        lines.append("To compare columns with few values, lower min_periods.")
    if categories := sum(len(survey.table.categories) for survey in surveys):
        lines.append(
            f"Of the skipped columns, {categories:,} hold text or categories. To compare them too, "
            "pass method='association'."
        )
    return "\n".join(lines)


def count_columns(scope: Scope) -> str:
    surveys, too_short = scope.surveys, _too_short(scope)
    compared = sum(len(usable) for usable in scope.usable[: len(surveys)])
    constant = sum(len(survey.constant()) for survey in surveys)
    skipped = sum(len(survey.table.skipped) for survey in surveys)
    short = f", {too_short:,} with fewer than min_periods={scope.min_periods} values"
    counts = f"Columns: {compared:,} compared, {constant:,} constant, {skipped:,} skipped"
    return f"{counts}{short if too_short else ''}."


def _too_short(scope: Scope) -> int:
    return sum(int(np.sum(s.varies & (s.counts < scope.min_periods))) for s in scope.surveys)


def _on_strongest(size: float, finder: Finder) -> str:
    lower = math.floor(size * 100) / 100 or float(np.round(size / 2, 6))
    value = -lower if finder.options.sign == "negative" else lower
    size_or_value = " in size" * (finder.options.sign == "both")
    hint = f": try rho={lower:g}" * (finder.options.alpha is None)
    return f"The strongest correlation in a sample is about {value:g}{size_or_value}{hint}."

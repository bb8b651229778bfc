"""Puts the pairs and the report together."""

from functools import partial

import numpy as np

from .. import _kernels
from .._pairs import OutlierPairs, SearchReport
from .empty import explain_empty
from .finder import Finder
from .goals import Goal

_N_BINS = 100  # of the report's histogram
_TAU_PERCENTILE = 99


def make_result(finder: Finder, goal: Goal) -> OutlierPairs:
    scope, sampled, checker, counters = (
        finder.scope,
        finder.sampled,
        finder.checker,
        finder.counters,
    )
    with counters.phase("order"):
        found = goal.hand_over(finder.runner.each_here)
        indices = found.indices(finder.runner.each_here)
        shared = found.shared.astype(np.min_scalar_type(scope.left.table.n_rows))
    with counters.phase("check"):
        n_samples, *for_p_values = scope.left.measure.significance(
            shared, partial(checker.in_order, found.codes), checker.gaps
        )
    bins = np.minimum((sampled + 1) * (_N_BINS // 2), _N_BINS - 1).astype(np.intp)
    report = SearchReport(
        plan=counters.plan_names(),
        method=goal.options.method,
        rho=goal.threshold,
        sign=goal.options.sign,
        tau=goal.options.tau or _measure_tau(sampled, goal.threshold),
        miss_probability=counters.miss,
        listed_fraction=min(1.0, counters.listed / max(scope.n_pairs, 1)),
        n_pairs_tested=scope.n_pairs,
        n_masked_pairs=min(counters.n_masked, scope.n_pairs),
        n_covariates=scope.left.measure.n_covariates,
        n_candidates=counters.n_candidates,
        work_by_phase={phase: int(work) for phase, work in counters.work.items()},
        estimated_work=counters.estimated_work,
        listed_everything=counters.handed_over,
        kernels=_kernels.tier_name(),
        seconds=dict(counters.seconds),
        background=tuple(np.bincount(bins, minlength=_N_BINS).tolist()),
        why_empty=None if len(indices) else explain_empty(finder),
        **vars(counters.main_engine()),
    )
    if report.why_empty:
        counters.say(f"no pairs. {report.why_empty}")
    surveys = scope.surveys
    widths = tuple(survey.table.n_columns for survey in surveys)
    labels = tuple(survey.table.label_array() for survey in surveys)
    return OutlierPairs(indices, found.r, n_samples, report, widths, labels, *for_p_values)


def _measure_tau(sampled: np.ndarray, rho: float) -> float | None:
    sizes = np.abs(sampled)
    sizes = np.sort(sizes[sizes < rho])
    return float(sizes[len(sizes) * _TAU_PERCENTILE // 100]) if len(sizes) else None

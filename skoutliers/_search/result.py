"""Puts the pairs and the report together."""

from collections.abc import Callable

import numpy as np

from .. import _kernels
from .._kernels import Checked
from .._pairs import OutlierPairs, SearchReport
from .._significance import spiky_only
from .empty import explain_empty
from .finder import Finder
from .goals import Goal
from .significant import significance_of

_N_BINS = 100  # of the report's histogram
_TAU_PERCENTILE = 99

_Explain = Callable[[Finder], str]  # why nothing was found


def make_result(
    finder: Finder, goal: Goal, found: Checked, explain: _Explain = explain_empty
) -> OutlierPairs:
    with finder.counters.phase("order"):
        indices = found.indices(finder.runner.each_here)
    n_samples, deviations, ranks, levels, uncorrected = significance_of(finder, found)
    report, surveys = make_report(finder, goal, explain), finder.scope.surveys
    if report.why_empty:
        finder.counters.say(f"no pairs. {report.why_empty}")
    widths = tuple(survey.table.n_columns for survey in surveys)
    labels = tuple(survey.labels for survey in surveys)
    found_with = (indices, found.r, n_samples, report, widths, labels, deviations, ranks)
    for_p_values = levels, uncorrected, _of_spiky_columns(finder)
    return OutlierPairs(*found_with, *for_p_values, goal.q_values, goal.has_q_values)


def _of_spiky_columns(finder: Finder) -> tuple[np.ndarray, ...] | None:
    kurtoses = tuple(
        spiky_only(finder.checker.kurtoses(side), survey.table.n_rows - survey.missing)
        for side, survey in enumerate(finder.scope.surveys)
    )
    return kurtoses if all(own.any() for own in kurtoses) else None


def make_report(finder: Finder, goal: Goal, explain: _Explain = explain_empty) -> SearchReport:
    scope, sampled, counters = finder.scope, finder.sampled, finder.counters
    bins = np.minimum((sampled + 1) * (_N_BINS // 2), _N_BINS - 1).astype(np.intp)
    return SearchReport(
        plan=counters.plan_names(),
        method=goal.options.method,
        rho=goal.threshold,
        sign=goal.options.sign,
        tau=goal.options.tau or _measure_tau(sampled, goal.threshold),
        miss_probability=counters.miss,
        listed_fraction=min(1.0, counters.listed / max(scope.n_pairs, 1)),
        n_pairs_tested=scope.n_pairs,
        n_pairs_found=goal.count,
        p_cutoff=goal.options.alpha if goal.p_cutoff is None else goal.p_cutoff,
        n_masked_pairs=min(counters.n_masked, scope.n_pairs),
        n_covariates=scope.left.measure.n_covariates,
        n_candidates=counters.n_candidates,
        work_by_phase={phase: int(work) for phase, work in counters.work.items()},
        estimated_work=counters.estimated_work,
        listed_everything=counters.handed_over,
        kernels=_kernels.tier_name(),
        seconds=dict(counters.seconds),
        background=tuple(np.bincount(bins, minlength=_N_BINS).tolist()),
        why_empty=None if goal.count else explain(finder),
        **vars(counters.main_engine()),
    )


def _measure_tau(sampled: np.ndarray, rho: float) -> float | None:
    sizes = np.abs(sampled)
    sizes = np.sort(sizes[sizes < rho])
    return float(sizes[len(sizes) * _TAU_PERCENTILE // 100]) if len(sizes) else None

"""Counts the levels of complete genotypes, in place of multiplying them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import _kernels
from ..._kernels import GENOTYPE_STEPS, MOST_DOSAGE_ROWS, Genotypes, Proposal
from ..._runners.calls import Bulky, Call
from ..._tables.panel import Panel
from ..context import Context
from .moments import DECISIVE, POWERS, WIDTH_STEP, Prepared, Screen


class _Counted(NamedTuple):
    whole: Prepared
    genotypes: Genotypes


def _all_fit(panel: Panel) -> bool:
    return bool(_kernels.pack_dosages(panel.source()).fits.all())


@dataclass(frozen=True, eq=False)
class CountingScreen(Bulky):
    whole: Screen
    name = "counts of genotypes"

    @staticmethod
    def suits(whole: Screen, context: Context) -> bool:
        """The first few columns turn most other tables away."""
        side = context.sides.left
        if side.gaps or whole.n_covariates or whole.n_rows > MOST_DOSAGE_ROWS:
            return False
        return all(
            all(context.runner.gather([Call(_all_fit, side.raw(span)) for span in spans]))
            for spans in ([slice(WIDTH_STEP)], side.spans())
        )

    def cell_bytes(self, gaps: bool) -> float:
        return self.whole.cell_bytes(gaps) + 3 / 8

    def prepare(self, panel: Panel) -> _Counted:
        source = panel.source()._replace(centre=True)
        whole = self.whole.from_units(_kernels.standardise(source), GENOTYPE_STEPS)
        steps = np.array([whole.fine[0, power].steps for power in (1, 2)])
        return _Counted(whole, Genotypes(_kernels.pack_dosages(source), steps))

    def compare(
        self, left: _Counted, right: _Counted, diagonal: bool, threshold: float
    ) -> Proposal:
        a, b, n_rows, needed = left.whole, right.whole, self.whole.n_rows, [*POWERS, DECISIVE]
        products = _kernels.aligned((len(needed), len(a.leverage), len(b.leverage)), np.float32)
        times_y = b.fine[DECISIVE[:2]]
        _kernels.multiply_genotypes(
            left.genotypes, right.genotypes, times_y, n_rows, diagonal, products
        )
        tile = self.whole.tile(products, needed, a, b, threshold, diagonal, lines_go_left=False)
        return _kernels.screen_interactions(tile)._replace(
            compared=tile.n_pairs * n_rows // (1 + diagonal)
        )

"""The kinds of correlation. This is the only place that knows them by name."""

from .association import Association
from .bicor import Bicor
from .cosine import Cosine
from .kendall import Kendall
from .measure import Measure, Significance
from .pearson import InteractionLaw, Pearson
from .spearman import Spearman

PEARSON, SPEARMAN, COSINE = Pearson(), Spearman(), Cosine()
MEASURES: dict[str, Measure] = {
    measure.name: measure
    for measure in (PEARSON, SPEARMAN, COSINE, Kendall(), Bicor(), Association())
}
INTERACTION = InteractionLaw()  # a report's method, but none that the user can name
REPORTED = MEASURES | {INTERACTION.name: INTERACTION}

__all__ = [
    "COSINE",
    "INTERACTION",
    "MEASURES",
    "PEARSON",
    "REPORTED",
    "SPEARMAN",
    "Measure",
    "Significance",
]

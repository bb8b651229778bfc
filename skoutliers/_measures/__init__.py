"""The kinds of correlation. This is the only place that knows them by name."""

from .cosine import Cosine
from .measure import Measure
from .pearson import Pearson
from .spearman import Spearman

PEARSON, SPEARMAN, COSINE = Pearson(), Spearman(), Cosine()
MEASURES: dict[str, Measure] = {measure.name: measure for measure in (PEARSON, SPEARMAN, COSINE)}

__all__ = ["COSINE", "MEASURES", "PEARSON", "SPEARMAN", "Measure"]

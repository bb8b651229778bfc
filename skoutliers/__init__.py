"""Find the strongly correlated column pairs of a wide table, and select features by them."""

from importlib.metadata import version

from ._detector import CorrelationOutlierDetector
from ._functions import find_outlier_pairs, find_significant_pairs, has_outlier_pair
from ._interaction_features import InteractionFeatures
from ._interactions import find_interactions
from ._pairs import OutlierPairs, SearchReport
from ._scoring import work_scorer
from ._streams import iter_outlier_pairs, write_outlier_pairs

__version__ = version("skoutliers")

__all__ = [
    "CorrelationOutlierDetector",
    "InteractionFeatures",
    "OutlierPairs",
    "SearchReport",
    "find_interactions",
    "find_outlier_pairs",
    "find_significant_pairs",
    "has_outlier_pair",
    "iter_outlier_pairs",
    "work_scorer",
    "write_outlier_pairs",
]

"""Pictures of a search. They need matplotlib, which the extra ``plot`` installs."""

from ._outliers import OutlierPairsDisplay
from ._pair import PairDisplay
from ._path import SelectionPathDisplay

__all__ = ["OutlierPairsDisplay", "PairDisplay", "SelectionPathDisplay"]

for _display in (OutlierPairsDisplay, PairDisplay, SelectionPathDisplay):
    _display.__module__ = __name__

"""The native inner loops, as functions from arrays to arrays.

Only `tiers` imports the compiled extension, and each folder in ``src`` describes its layouts.
Every tier gives the same bits, so workers with different CPUs can share a search.
"""

from .axes import *
from .buffers import *
from .check import *
from .columns import *
from .dosages import *
from .gaps import *
from .interactions import *
from .lookups import *
from .pairs import *
from .products import *
from .sketches import *
from .tiers import dot_product, tier_name
from .weights import *

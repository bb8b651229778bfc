"""Chooses the engine and its sizes: from the shape, a sample and a cost model, never a clock."""

from .._options import Options
from .._planning.shape import Shape
from .cartesian.sizing import plan_cartesian
from .context import Plan
from .exact.sizing import plan_exact
from .hashing.sizing import plan_hashing

_FEWEST_PLANES = 512  # that the hashing engine draws
_LEAST_HEAD = 0.1  # of the rows, that the exact engine multiplies


def make_plan(shape: Shape, options: Options) -> Plan:
    """A frozen plan.

    "auto" leaves the Cartesian engine out. Its detection spends hundreds of multiplications on a
    pair, where the hashing engine's scan of the same sketches spends less than one instruction.
    """
    if options.algorithm in ("cartesian", "valiant"):
        return plan_cartesian(shape, options)
    if options.algorithm == "hashing":
        return plan_hashing(shape)
    products = shape.sides.n_pairs * shape.sides.n_rows * min(shape.rates.int8, shape.rates.float32)
    cheap = products + shape.read_cost() < shape.sketch_cost(_FEWEST_PLANES) + shape.rates.sizing
    if options.algorithm == "exact" or cheap:
        return plan_exact(shape)
    hashing = plan_hashing(shape)
    if shape.density is None and hashing.cost < _LEAST_HEAD * products:
        return hashing
    exact = plan_exact(shape)
    return exact if exact.cost <= hashing.cost else hashing

"""The one model of cost: seconds on one core, from counts. Only the ratios of its answers matter.

It lies below all the packages because a factorization chooses its algorithm by the same figures as the plan.
"""

from dataclasses import dataclass

NANOSECOND = 1e-9
CALL = 700  # nanoseconds of a call into NumPy or SciPy
BLAS_FLOP = 0.03  # in a matrix-matrix product
DENSE_ENTRY = 0.6  # read from memory, in a matrix-vector product
ENTRY = 0.8  # in any other loop: an elementwise pass, or a product with a sparse matrix
SHARING = 0.7  # a dense factorization's speed grows with this power of the cores

NEWTON_ITERATIONS = 20  # of a typical interior-point solve
SOLVES_PER_ITERATION = 4  # the predictor, the corrector, and their refinement
PASSES_PER_ITERATION = 70  # over vectors with an entry for each column
CALLS_PER_ITERATION = 100  # which are all that a small problem costs
NEWTON_COLUMN = 25  # nanoseconds of an interior point's compiled passes, for each column
BYTES_PER_COLUMN = 400  # in an interior point's vectors
ENTRIES_PER_COLUMN = 20  # so many entries take about the time of a column's own work


@dataclass(slots=True)
class Cost:
    seconds: float = 0.0
    bytes: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, self.bytes + other.bytes)

    def repeated(self, times: float) -> "Cost":
        """The same memory serves each time."""
        return Cost(times * self.seconds, self.bytes)


@dataclass(slots=True)
class FactorCost:
    """Seconds for a factorization and for a solve with it, and its size."""

    factor: float
    solve: float
    bytes: float

    def __add__(self, other: "FactorCost") -> "FactorCost":
        return FactorCost(self.factor + other.factor, self.solve + other.solve, self.bytes + other.bytes)

    @property
    def seconds(self) -> float:
        """Of an iteration."""
        return self.factor + SOLVES_PER_ITERATION * self.solve

    @property
    def per_iteration(self) -> Cost:
        return Cost(self.seconds, self.bytes)


BORDER_CALLS = Cost(150 * CALL * NANOSECOND)  # by which a dense border and its links slow an iteration


def cheapest(*ways: Cost) -> Cost:
    return min(ways, key=lambda cost: cost.seconds)


def _cost(nanoseconds: float, size: float = 0.0) -> Cost:
    return Cost(nanoseconds * NANOSECOND, size)


def _factor_cost(factor: float, solve: float, size: float) -> FactorCost:
    return FactorCost(factor * NANOSECOND, solve * NANOSECOND, size)


def passes(length: float, count: float) -> Cost:
    return _cost(count * (CALL + ENTRY * length))


def product(sparse_entries: float, dense_entries: float = 0.0) -> Cost:
    return _cost(2 * CALL + ENTRY * sparse_entries + DENSE_ENTRY * dense_entries)


def newton_passes(columns: float, rows: float, one_product: Cost) -> Cost:
    """An interior-point iteration without its linear system."""
    vectors = _cost(CALLS_PER_ITERATION * CALL + NEWTON_COLUMN * (columns + rows / 2))
    return vectors + one_product.repeated(2 * SOLVES_PER_ITERATION)  # with A and Aᵀ, also for the residuals


def dense_gram(size: float, depth: float, single: bool = False) -> Cost:
    """A matrix of `size` rows and `depth` columns times its transpose, by BLAS, perhaps in `single` precision."""
    return _cost(size * depth * (BLAS_FLOP * size / (1 + single) + 2 * ENTRY), 16 * size**2)


def stored_pairs(pairs: float) -> Cost:
    """A sparse Gram matrix from a map of the pairs of entries in each column, with its share of making the map."""
    return _cost((1 + 6 / NEWTON_ITERATIONS) * pairs, 4 * pairs)


def added_pairs(pairs: float) -> Cost:
    """The same as a dense matrix, which needs no map."""
    return _cost(1.5 * pairs)


def dense_as_sparse(rows: int, columns: int) -> Cost:
    """An iteration's products and Gram matrix, if a dense matrix were stored as a sparse one."""
    return added_pairs(rows * rows * columns / 2) + _cost(2 * (SOLVES_PER_ITERATION + 1) * rows * columns)


def kept_columns(columns: float, entries: float) -> Cost:
    """Scaling the columns that stay unknowns, and refining their equations too."""
    return passes(columns, 3) + _cost(30 * CALL + (1.5 + 20 / NEWTON_ITERATIONS) * entries, 4 * entries)


def sorted_pairs(pairs: float) -> Cost:
    """An iteration's share of finding the pattern that the pairs make."""
    return _cost(4 / NEWTON_ITERATIONS * pairs)


def multiplied_pairs(pairs: float) -> Cost:
    """The same by a sparse product, which stores nothing."""
    return _cost(12 * pairs)


def diagonal_factor(size: float) -> FactorCost:
    return _factor_cost(2 * ENTRY * size, ENTRY * size, 8 * size)


def banded_factor(size: float, width: float) -> FactorCost:
    if width == 1:
        return _factor_cost(12 * size, 8 * size, 32 * size)
    flop = 0.3 if width < 32 else 0.1  # LAPACK works on blocks only from that width on
    return _factor_cost(size * (60 + 6 * width + flop * width**2), size * (25 + 1.2 * width), 16 * size * (width + 1))


def dense_factor(size: float, definite: bool = True, cores: int = 1) -> FactorCost:
    flops = size**3 / 3 * (1 / cores**SHARING if definite else 2)
    return _factor_cost(5 * CALL + BLAS_FLOP * flops + 4 * size**2, 2 * CALL + DENSE_ENTRY * size**2, 8 * size**2)


def sparse_factor(size: float, entries: float, flops: float, lone_flops: float = 0.0) -> FactorCost:
    """`flops` is the sum of the squares of the factor's column counts. Long columns go to BLAS, in panels."""
    factor = 15 * size + min(4 * entries + 0.3 * flops, 14 * entries + 0.025 * flops + 0.3 * lone_flops)
    return _factor_cost(4 * CALL + factor, 2 * CALL + 6 * size + 0.9 * entries, 12 * entries + 150 * size)


def unfilled_factor(size: float, entries: float) -> Cost:
    """The least that an iteration could spend on a sparse pattern, with its share of the ordering."""
    factor = sparse_factor(size, entries, entries**2 / max(size, 1))
    return factor.per_iteration + ordering(size, entries).repeated(1 / NEWTON_ITERATIONS)


def pivoted_factor(static: FactorCost) -> FactorCost:
    """Pivoting spoils the ordering."""
    return FactorCost(10 * static.factor, 4 * static.solve, 6 * static.bytes)


def ordering(size: float, entries: float, dissecting: bool = False) -> Cost:
    """Finding an order of the pivots, and the fill that it leaves."""
    return _cost((20 if dissecting else 1) * (40 * CALL + 150 * size + 40 * entries), 40 * entries)


def hubs_in_ordering(squared_degrees: float) -> Cost:
    return _cost(4 * squared_degrees)


def approximate_laplacian(size: float, edges: float) -> FactorCost:
    return _factor_cost(500 * edges + 300 * size, 20 * edges + 20 * size, 200 * edges)


def band_sweep(rows: float, border: float, width: float) -> Cost:
    """Eliminating many banded blocks at once for a dense border."""
    return _cost(rows * border * (border / 20 + 2 * width) + 20 * CALL * width**2 * bool(border))


def general_elimination(entries: float) -> Cost:
    """A guess at a sparse factorization of A D Aᵀ, from the entries of A alone."""
    return _cost(400 * entries)


def elimination_by_solves(entries: float, border: float) -> Cost:
    """Likewise, at a solve with that factor for each row of a border."""
    return _cost(15 * entries * border)


def first_order_stage(steps: int, rows: float, moving: float, pieces: float, entries: float, length: float) -> Cost:
    """Steps on the `moving` pieces, whose columns have `length` entries, and pricing all after."""
    return _cost(steps * (12 * CALL + 2 * rows + moving * (1.6 + 1.4 * length)) + 20 * pieces + 4 * entries)


def newton_on_columns(columns: float, length: float, rows: float, border: float) -> Cost:
    """An interior-point iteration on a part of a wide problem, before that part is known."""
    gram = min(min(length, 50) ** 2, rows * (BLAS_FLOP * rows + 2 * ENTRY))  # by pairs, or as a dense matrix
    each = 60 + 10 * length + gram
    return _cost(each * columns + 100 * rows + border**3 / 80)

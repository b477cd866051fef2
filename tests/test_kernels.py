"""Each kernel against SciPy or dense algebra, on empty, singular, duplicate and non-finite input too."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pfgd_cli.kernels import dense, elementwise, tridiagonal
from pfgd_cli.kernels.check import Losses, row_violations
from pfgd_cli.kernels.exactness import OwnScales, is_plainly_exact
from pfgd_cli.kernels.first_order import ReflectedSteps
from pfgd_cli.kernels.graphs import CLIQUE, row_components
from pfgd_cli.kernels.indexing import compact
from pfgd_cli.kernels.lu import LU
from pfgd_cli.kernels.misfits import Misfits, most_visible
from pfgd_cli.kernels.peeling import Peeling
from pfgd_cli.kernels.pieces import Kinks
from pfgd_cli.kernels.presolve import counts_in_rows, implied_free
from pfgd_cli.kernels.pricing import Pricing
from pfgd_cli.kernels.sampling import pairs_in, row_lengths
from pfgd_cli.kernels.scaling import entries_above
from pfgd_cli.kernels.sparse import SparseColumns, nonzeros_of
from pfgd_cli.kernels.substitution import PIVOT, doubleton_entries, independent_pivots
from pfgd_cli.kernels.symbolic import EliminationTree
from pfgd_cli.kernels.terms import Parabolas
from pfgd_cli.linalg.factors.base import graph_from
from pfgd_cli.linalg.factors.symmetric import Symmetric
from pfgd_cli.linalg.matrix.operators import ConstraintMatrix, TooLarge, above, by_columns, compiled, transposed
from pfgd_cli.solver.kkt.reduced import ReducedMatrix
from pfgd_cli.solver.kkt.system import Hessian
from pfgd_cli.support.parallel.cores import with_cores
from pfgd_cli.support.parallel.limits import limited_by

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
SHAPES = [(0, 0), (0, 3), (3, 0), (1, 1), (7, 5), (40, 90)]
each_shape = pytest.mark.parametrize("shape", SHAPES)
each_seed = pytest.mark.parametrize("seed", range(8))


def random_sparse(rng, shape, density=0.2):
    return sp.csc_array(rng.normal(size=shape) * (rng.random(shape) < density))


def ints(*values):
    return np.array(values, np.int32)


@each_shape
def test_sparse_products(shape):
    rng = np.random.default_rng(0)
    A = random_sparse(rng, shape)
    M, x, y, kernel = A.toarray(), rng.normal(size=shape[1]), rng.normal(size=shape[0]), compiled(A)
    assert kernel.dot(x) == pytest.approx(M @ x)
    assert kernel.tdot(y) == pytest.approx(y @ M)
    assert np.concatenate(kernel.both_products(x, y)) == pytest.approx(np.append(M @ x, y @ M))
    assert np.array_equal(kernel.extents()[2], np.bincount(A.indices, minlength=shape[0]))
    assert kernel.abs_dot(x) == pytest.approx(abs(M) @ abs(x))
    assert kernel.abs_tdot(y) == pytest.approx(abs(y) @ abs(M))
    assert kernel.gram_diagonal(x) == pytest.approx(M**2 @ x)
    assert np.tril(kernel.dense_gram(x)) == pytest.approx(np.tril(M * x @ M.T))
    assert kernel.column_maxima(abs(y)) == pytest.approx((abs(M) * abs(y)[:, None]).max(axis=0, initial=0))
    assert kernel.row_maxima(abs(x)) == pytest.approx((abs(M) * abs(x)).max(axis=1, initial=0))
    assert sum(kernel.tdot_parts(y)) == pytest.approx(y @ M)
    assert np.array_equal(transposed(A).toarray(), M.T)
    assert np.array_equal(by_columns(shape[0], *nonzeros_of(M)).toarray(), M)
    assert np.array_equal(counts_in_rows(kernel, (x > 0).view(np.uint8)), (M[:, x > 0] != 0).sum(axis=1))


@each_shape
def test_one_matrix_above_another(shape):
    rng = np.random.default_rng(0)
    top, bottom = (rng.normal(size=size) * (rng.random(size) < 0.4) for size in (shape, (3, shape[1])))
    for pair in ((top, bottom), (bottom, top)):
        assert (above(*map(sp.csc_array, pair)).toarray() == np.vstack(pair)).all()


def test_duplicate_entries_add_up_and_nan_reaches_only_its_rows():
    kernel = SparseColumns(3, ints(0, 3, 4), ints(1, 0, 1, 2), np.array([1.0, 2, 4, 8]))
    assert kernel.dot(np.ones(2)).tolist() == [2, 5, 8]
    assert kernel.dot(np.array([np.nan, np.inf])) == pytest.approx([np.nan, np.nan, np.inf], nan_ok=True)


@pytest.mark.parametrize(
    "make",
    [
        lambda: SparseColumns(2, ints(0, 1), ints(2), np.ones(1)),
        lambda: SparseColumns(2, ints(0, 1), ints(-1), np.ones(1)),
        lambda: SparseColumns(2, ints(0, 2, 1), ints(0, 1), np.ones(2)),
        lambda: SparseColumns(2, ints(0, 3), ints(0, 1), np.ones(2)),
        lambda: SparseColumns(2, ints(0, 1), ints(0), np.ones(1)).dot(np.ones(2)),
        lambda: EliminationTree(ints(0, 1, 2), ints(1, 0), ints(0, 0)),
        lambda: EliminationTree(ints(0, 1, 2), ints(1, 2), ints(0, 1)),
        lambda: LU(compiled(sp.eye_array(2, format="csc")), ints(0, 2), 0.1),
        lambda: LU(compiled(sp.eye_array(2, format="csc")), ints(0, 1), 0.1).solve(np.ones(2)),
        lambda: Parabolas(2, np.array([2]), 0.0, 1.0, 0.0),
        lambda: Parabolas(2, slice(1, 3), 0.0, 1.0, 0.0),
        lambda: Losses(ints(1), *np.ones((5, 1))),
        lambda: dense.mapped_dot(np.ones((2, 3)), np.ones(2), False),
        lambda: elementwise.largest_ratio(np.ones(2), np.ones(3)),
    ],
)
def test_indices_and_shapes_that_do_not_fit_are_refused(make):
    with pytest.raises(ValueError, match="do not fit"):
        make()


def test_counts_beyond_32_bits_are_refused():
    with pytest.raises(TooLarge, match="at most 2,147,483,647"):
        ConstraintMatrix(sp.csc_array((2**31, 1)))


@each_shape
@pytest.mark.parametrize("order", "CF")
def test_dense_magnitudes(shape, order):
    rng = np.random.default_rng(0)
    M, x, y = np.array(rng.normal(size=shape), order=order), rng.random(shape[1]), rng.random(shape[0])
    for is_squared, mapped in ((False, abs(M)), (True, M**2)):
        assert dense.mapped_dot(M, x, is_squared) == pytest.approx(mapped @ x)
        assert dense.mapped_tdot(M[:, ::2], y, is_squared) == pytest.approx(y @ mapped[:, ::2])


def test_a_principal_part_and_its_least_pivot():
    matrix, taken = np.arange(16.0).reshape(4, 4), np.array([True, False, True, True])
    part = dense.principal_part(matrix, np.array([2.0, 7, 0, 3]), taken, 1.5)
    assert part.tolist() == [[3, 0, 0], [8, 1, 0], [12, 14, 4.5]]
    assert dense.principal_part(matrix, np.ones(4), taken & False, 1.0).shape == (0, 0)
    assert dense.least_pivot(np.array([2.0, 0.5]), np.array([4.0, 2])) == 0.125
    assert np.isnan(dense.least_pivot(np.array([np.inf, 0.5]), np.ones(2)))


def test_elementwise_rules_for_zero_infinity_and_nan():
    assert elementwise.ratio([0, 1, 0], [0, 0, np.nan]).tolist() == [0, np.inf, 0]
    assert elementwise.times([0, 2], np.inf).tolist() == [0, np.inf]
    assert np.isnan(elementwise.largest_ratio(np.array([5, np.nan, 1]), np.ones(3)))
    assert np.isnan(row_violations(np.array([np.nan, 1]), np.ones(2), np.zeros(2), np.zeros(2))[3])
    assert elementwise.sum_and_magnitude(np.array([1e16, 1, -1e16])) == (1, 2e16)
    assert elementwise.sum_and_magnitude(np.array([np.inf, 1])) == (np.inf, np.inf)
    assert elementwise.sum_and_magnitude(np.zeros(0)) == (0, 0)


@each_seed
def test_graphs_and_their_fill(seed):
    rng = np.random.default_rng(seed)
    m = seed**2
    A = random_sparse(rng, (m, 2 * m), 0.04)
    links = (abs(A) @ abs(A).T).toarray() > 0
    graph = graph_from(compiled(A), np.full(2 * m, CLIQUE, np.int32), m)
    assert sorted(zip(graph.nodes(), graph.neighbours, strict=True)) == list(
        zip(*np.nonzero(links > np.eye(m)), strict=True)
    )
    labels = connected_components(sp.csr_array(links))[1] if m else np.zeros(0)
    roots = row_components(compiled(A))
    assert np.array_equal(roots == roots[:, None], labels == labels[:, None])
    sample = np.arange(min(m, 32))
    assert np.array_equal(row_lengths(compiled(A), np.ones(2 * m, np.uint8), sample), links[sample].sum(axis=1))
    order = rng.permutation(m).astype(np.int32)
    definite = (m * np.eye(m) - rng.uniform(0.1, 1) * (links > np.eye(m)))[order][:, order]
    assert EliminationTree(*graph, order).entries == np.count_nonzero(np.linalg.cholesky(definite))


def quasi_definite(rng, size, density):
    def definite(k):
        root = sp.random_array((k, k), density=density / 3, rng=rng)
        return root @ root.T + sp.eye_array(k)

    B = sp.random_array((size, size // 2), density=density, rng=rng)
    return sp.block_array([[definite(size), B], [B.T, -definite(size // 2)]], format="csc")


@pytest.mark.parametrize("cores", [1, 2])
@pytest.mark.parametrize(("size", "density"), [(2, 1), (30, 0.05), (30, 1), (400, 0.002), (1200, 0.005)])
def test_ldl_of_quasi_definite_matrices(size, density, cores):
    rng = np.random.default_rng(size)
    matrix = quasi_definite(rng, size, density)
    symmetric, x = Symmetric(matrix, 20), rng.normal(size=matrix.shape[0])
    with with_cores(cores):
        assert symmetric.factor(matrix.diagonal(), symmetric.values)
        assert symmetric.solve(matrix @ x) == pytest.approx(x, abs=1e-9)
        for poison in (np.nan, np.inf):
            assert not symmetric.factor(np.append(poison, matrix.diagonal()[1:]), symmetric.values)


@pytest.mark.parametrize("size", [1, 2, 30])
def test_tridiagonal_factors(size):
    rng = np.random.default_rng(size)
    band = np.column_stack([rng.uniform(2, 3, size), rng.uniform(-1, 1, size)])
    inverse = np.linalg.inv(np.diag(band[:, 0]) + np.diag(band[:-1, 1], 1) + np.diag(band[:-1, 1], -1))
    pivots, multipliers, is_definite = tridiagonal.factor(band)
    rhs = rng.normal(size=size)
    assert is_definite
    assert tridiagonal.solve(pivots, multipliers, rhs) == pytest.approx(inverse @ rhs)
    assert tridiagonal.inverse_diagonal(pivots, multipliers, 0.0) == pytest.approx(inverse.diagonal())
    for entry in (0.0, -1.0, np.nan, np.inf):
        band[size // 2, 0] = entry
        assert not tridiagonal.factor(band)[2]


def test_ldl_of_nothing():
    symmetric = Symmetric(sp.csc_array((0, 0)), 1)
    assert symmetric.factor(np.zeros(0), np.zeros(0)) and symmetric.solve(np.zeros(0)).shape == (0,)


@each_seed
def test_ldl_of_a_singular_matrix_solves_what_can_be_solved(seed):
    rng = np.random.default_rng(seed)
    root = random_sparse(rng, (40, 60)).toarray()
    root = np.vstack([root, root[:5]])
    matrix = root @ root.T
    symmetric, rhs = Symmetric(matrix, 1), matrix @ rng.normal(size=45)
    assert symmetric.factor(matrix.diagonal(), symmetric.values)
    assert symmetric.factors.least_pivot < 1e-12
    assert matrix @ symmetric.solve(rhs) == pytest.approx(rhs, abs=1e-8)


def test_a_long_factorization_stops_at_a_limit():
    matrix = quasi_definite(np.random.default_rng(0), 2400, 0.004)
    symmetric, looks = Symmetric(matrix, 1), []
    with limited_by(lambda: looks.append(1) or "time_limit"):
        assert not symmetric.factor(matrix.diagonal(), symmetric.values)
    assert len(looks) == 1


def factored_lu(matrix, order):
    lu = LU(compiled(sp.csc_array(matrix)), order.astype(np.int32), 0.1)
    while lu.done < len(order) and not lu.has_failed:
        lu.factor(50)
    return lu


@each_seed
def test_lu_pivots_around_a_zero_diagonal(seed):
    rng, size = np.random.default_rng(seed), 2 * seed**2
    matrix = random_sparse(rng, (size, size), 0.04).toarray() + 3 * np.eye(size)[::-1]
    np.fill_diagonal(matrix, 0)
    x = rng.normal(size=size)
    assert factored_lu(matrix, rng.permutation(size)).solve(matrix @ x) == pytest.approx(x, abs=1e-8)


@pytest.mark.parametrize("matrix", [[[1.0, 1], [1, 1]], [[1.0, 0], [1, 0]], [[1, np.nan], [0, 1]], [[np.inf]]])
def test_lu_fails_on_a_singular_or_non_finite_matrix(matrix):
    assert factored_lu(np.array(matrix), np.arange(len(matrix))).has_failed


@each_seed
def test_assembly_with_any_columns_kept(seed):
    from pfgd_cli.linalg.factors import analyse

    rng, m, n = np.random.default_rng(seed), 4 * seed, 30
    A = sp.csc_array(sp.hstack([random_sparse(rng, (m, n)), sp.eye_array(m)]))
    d = rng.uniform(0.1, 10, n + m) * np.append(rng.random(n) < 0.8, np.ones(m))
    reduced = ReducedMatrix(ConstraintMatrix(A), np.flatnonzero(rng.random(n) < 0.15 * seed), d > 0, None)
    reduced.factors = analyse(reduced.graph())
    assert reduced.factor(Hessian(d), 1e-18)
    dual_rhs, primal_rhs = rng.normal(size=n + m) * (d > 0), rng.normal(size=m)
    found = reduced.factors.solve(reduced.assembly.right_side(dual_rhs, primal_rhs))
    dy = np.linalg.solve((A * d @ A.T).toarray(), primal_rhs - A @ dual_rhs)
    assert reduced.assembly.step(found, dual_rhs, None)[0] == pytest.approx(dual_rhs + d * (dy @ A), abs=1e-8)

    sizes = rng.uniform(1, 2, m)
    dx, _, _, image, miss = reduced.assembly.solve(lambda rhs: 2 * found, dual_rhs, primal_rhs, sizes)
    assert image == pytest.approx(A @ dx)
    assert miss == pytest.approx((abs(primal_rhs - A @ dx) / sizes).max(initial=0))


def test_a_loss_is_at_most_the_slope_times_the_way_to_where_it_turns():
    """Of x² / 2 at the price 1 from 0 and from 3, of a line that falls without end, and of one that a bound holds."""
    v, slope, curvature = np.array([0.0, 3, 0, 0]), np.array([0.0, 3, 0, 2]), np.array([1.0, 1, 0, 0])
    losses = Losses(ints(0, 0, 0, 0), np.zeros(4), np.array([10, 10, np.inf, np.inf]), v, slope, np.ones(1))
    assert slope.tolist() == [-1, 2, -1, 1] and losses.values.tolist() == [10, 6, np.inf, 0]
    points = losses.trial_points(curvature, np.zeros(4), 1.25, 0.0)
    assert points.tolist() == [1.25, 0.5, 0, 0]
    assert losses.lower_losses(np.array([1.25, 0.5, 0, 2])).tolist() == [2]
    assert losses.values.tolist() == [1.25, 5, np.inf, 0]


@each_seed
def test_what_is_plainly_exact_is_within_its_own_scale(seed):
    rng, share, rounding = np.random.default_rng(seed), 1e-3, 1e-13
    v, lower, upper = np.zeros(1), np.full(1, -1.0), np.ones(1)
    verdicts = []
    for _ in range(200):
        slope, units = rng.lognormal(0, 3, (2, 1))
        curvature = rng.lognormal(0, 3, 1) * rng.integers(2)
        price = slope * (1 + rng.normal() * 10 ** rng.uniform(-7, 0))
        allowed = OwnScales(slope.copy(), curvature, units, rounding).allowed(0.0, share, abs(price))
        is_exact = is_plainly_exact(ints(0), lower, upper, v, slope, curvature, price, units, share, rounding)
        assert is_exact == (abs(slope - price) <= allowed).all()
        verdicts.append(is_exact)
    assert 0 < sum(verdicts) < len(verdicts)


@each_seed
def test_a_slack_is_implied_free_just_if_the_others_cannot_push_it_out(seed):
    rng, m, n = np.random.default_rng(seed), 60, 12
    M, slack = random_sparse(rng, (m, n)).toarray(), rng.choice([-2.0, 0.5], m)
    lower, upper = (np.where(rng.random(n + m) < 0.15, np.inf, rng.random(n + m)) * sign for sign in (-1, 1))
    lower[n:] *= 8
    upper[n:] *= 8
    b = rng.normal(size=m)
    ends = np.sort([elementwise.times(M, side[:n]) for side in (lower, upper)], axis=0).sum(axis=2)
    least, most = np.sort((b - ends) / slack, axis=0)
    kernel = compiled(sp.csc_array(np.hstack([M, np.diag(slack)])))
    assert np.array_equal(
        implied_free(kernel, lower, upper, b, n + np.arange(m)), (least >= lower[n:]) & (most <= upper[n:])
    )


@each_shape
def test_a_reflected_step(shape):
    rng = np.random.default_rng(0)
    A, descent, prices = random_sparse(rng, shape), rng.normal(size=shape[1]), rng.normal(size=shape[0])
    ones = np.ones(shape[1])
    steps = ReflectedSteps(compiled(A), descent, ones / 2, -ones, ones)
    moved = np.clip((descent + prices @ A) / 2, -1, 1)
    assert steps.step(prices, 0.5) == pytest.approx(A @ (2 * moved))
    assert np.asarray(steps.moved) == pytest.approx(moved)


def test_parabolas():
    x, slopes, curvatures = np.array([1.0, 2, 3]), np.zeros(3), np.zeros(3)
    parabolas = Parabolas(3, np.array([2, 0]), np.array([1.0, -5]), 2.0, np.array([1.0, 0]))
    parabolas.add_derivatives(x, slopes, curvatures)
    assert parabolas.totals(x) == (7 - 4, 7 + 4) and slopes.tolist() == [2, 0, 4] and curvatures.tolist() == [2, 0, 2]
    assert Parabolas(3, slice(1, 3), 1.0, 2.0, 2.0).totals(x) == (2 + 4, 2 + 4)


@each_seed
def test_pieces_tile_each_range_and_have_its_slopes(seed):
    rng, n = np.random.default_rng(seed), 3 * seed
    lower, upper = np.sort(rng.choice([-np.inf, -2, -1, 0, 2, 3], n)), rng.choice([3, 4, np.inf], n)
    positions, rises, first = rng.choice([-2, -1, 0, 1, 3, np.inf], (4, n)), rng.random((4, n)), rng.normal(size=n)
    kinks = Kinks(lower, upper, first.copy(), 4 * n)
    for position, rise in zip(positions, rises, strict=True):
        kinks.add(np.arange(n), position, rise)
    variable, starts, ends, slopes, layer_ends = kinks.pieces()
    assert slopes == pytest.approx(
        first[variable] + (rises[:, variable] * (positions[:, variable] <= starts)).sum(axis=0)
    )
    assert np.array_equal(variable[:n], np.arange(n)) and layer_ends[-1] == len(variable)
    for j in range(n):
        inside = sorted({at for at in positions[:, j] if lower[j] < at < upper[j]})
        assert (starts[variable == j].tolist(), ends[variable == j].tolist()) == (
            [lower[j], *inside],
            [*inside, upper[j]],
        )


@each_seed
def test_peeling_solves_the_equations_outside_its_core(seed):
    rng, size = np.random.default_rng(seed), 3 * seed
    chain = np.eye(size) + np.tril(rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.2), -1)
    whole = np.block([[rng.uniform(1, 2, (4, 3)), np.ones((4, size))], [np.zeros((size, 3)), chain]])
    B = np.hstack([whole, np.zeros((4 + size, 1))])
    rhs, u = rng.normal(size=4 + size), np.append(rng.normal(size=4), np.zeros(size))
    peeling = Peeling(compiled(sp.csc_array(B)), 0.5)
    peeling.complete(u, rhs)
    assert peeling.core.tolist() == [0, 1, 2]
    assert (u @ B)[3:-1] == pytest.approx(rhs[3:-1])
    assert len(Peeling(compiled(sp.csc_array(B)), 10.0).core) == 3 + size


@each_seed
def test_doubleton_pivots_share_no_variable(seed):
    rng, m, n = np.random.default_rng(seed), 4 * seed, 9
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.25)
    counts, everywhere = np.count_nonzero(A, axis=1).astype(np.int32), np.ones(n, np.uint8)
    rows, columns, values = doubleton_entries(compiled(sp.csc_array(A)), counts, everywhere)
    assert rows.tolist() == np.flatnonzero(counts == 2).tolist()
    assert values.tolist() == A[rows][A[rows] != 0].tolist() == A[rows.repeat(2), columns].tolist()
    zeros, endless = np.zeros(len(rows)), np.full(n, np.inf)
    at = independent_pivots(columns, values, zeros, zeros, np.ones(n), -endless, endless, PIVOT * everywhere)
    assert np.count_nonzero(A[np.ix_(rows[at // 2], columns[at])]) == len(at) >= bool(len(rows))


def test_pairs_pass_32_bits():
    assert pairs_in(np.array([0, 1, 3, 2**20], np.int32)) == 1 + 6 + 2**19 * (2**20 + 1)


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
def test_only_consecutive_positions_become_a_slice(dtype):
    assert compact(np.array([], dtype)) == slice(0, 0) and compact(np.array([3, 4, 5], dtype)) == slice(3, 6)
    for positions in ([0, 2], [1, 0], [0, 2, 1, 3], [1, 1, 3]):
        assert compact(np.array(positions, dtype)).tolist() == positions


def test_misfits_take_what_their_bounds_allow_and_rounding_is_none():
    activity, parts, sides = np.array([3.0, 9, 1 + 1e-15, np.nan, -4]), np.full(5, 10.0), (np.zeros(5), np.ones(5))
    misfits, x = Misfits(np.array([0, 2, 3, 4]), activity, parts, *sides), np.zeros(4)
    assert [misfits.count_above(share) for share in (0, 0.1, 0.3)] == [3, 2, 1]
    taken, is_whole = misfits.absorb(x, np.array([3, 2, 1, 0]), np.full(4, -1.0), np.full(4, 5.0), 1e-13)
    assert np.array_equal(x, [-1, np.nan, 0, 2], equal_nan=True) and is_whole.tolist() == [1, 0, 0, 0, 0]
    assert np.array_equal(taken, [2, 0, 0, np.nan, -1], equal_nan=True)
    assert most_visible(np.array([1, 0.5]), parts[:2], np.zeros(2), np.ones(2), np.array([1.0, 0])) == 0.2


def test_pricing_picks_the_piece_that_a_variable_would_enter():
    """Of |x|, for a variable at rest, one that would rise and a free one."""
    variable, x, price = np.array([0, 1, 2] * 2, np.int32), np.array([0.0, 0, -2]), np.array([0.5, 3, -0.75])
    ends, slopes = (np.repeat([-np.inf, 0], 3), np.repeat([0, np.inf], 3)), np.repeat([-1.0, 1], 3)
    pricing = Pricing(variable, *ends, slopes, np.zeros(6), x, price, 0.0, 1e-9)
    assert pricing.kkt_violation.tolist() == [-0.5, 2, np.inf] and pricing.reduced_cost.tolist() == [0, -2, -0.25]
    assert (pricing.free_count, pricing.entering_count, pricing.loss(np.ones(3))) == (1, 1, 2 * 1 + 0.25 * 2)
    assert pricing.outbidding() == (0, 2 / 3)
    target, free = x.copy(), pricing.moving.copy()
    wanted, crossed, is_blocked = pricing.cut_off(np.array([7.0, 1, 3]), target, free)
    assert (wanted.tolist(), target.tolist(), crossed, is_blocked) == ([0, 1, 1], [0, 1, 0], 1, False)
    curved = Pricing(variable, *ends, slopes, np.full(6, 3.0), x, price, 0.0, 1e-9)
    assert curved.within_pieces(np.array([7.0, 1, 1]))[3] == 3 * (1 + 4) / 2
    reached, move, fall, _ = pricing.within_pieces(np.array([7.0, 1, 1]))
    assert (reached.tolist(), move.tolist(), fall, free.tolist()) == ([0, 1, 0], [0, 1, 2], 2.5, [False, True, False])


@each_shape
def test_an_entry_stays_if_it_reaches_either_floor(shape):
    rng = np.random.default_rng(0)
    A, of_rows, of_columns = rng.normal(size=shape), rng.random(shape[0]), rng.random(shape[1])
    kept = by_columns(shape[0], *entries_above(compiled(sp.csc_array(A)), of_rows, of_columns))
    assert np.array_equal(kept.toarray(), A * ((abs(A) >= of_rows[:, None]) | (abs(A) >= of_columns)))

"""The cones against closed forms, planted answers and their own optimality conditions."""

import json
from dataclasses import replace

import jsonschema
import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy.sparse.linalg import aslinearoperator
from tuned import traced

from benchmarks.conic.planted import KINDS, make, schedule
from benchmarks.conic.verdicts import by_clarabel, by_pfgd
from pfgd_cli import InputError, Problem, Solver, load, solve
from pfgd_cli.io.problems.problem_writer import save
from pfgd_cli.io.problems.schema import problem_schema
from pfgd_cli.solver.certify.check import check
from pfgd_cli.solver.engine import describe
from pfgd_cli.solver.engine.plan import Tuning

SECOND_ORDER = {"type": "second_order_cone"}
EXPONENTIAL = {"type": "exponential_cone"}
POWER = {"type": "power_cone", "exponent": 0.25}
# A point on each cone, and a multiplier that fits it.
PAIRS = [
    (SECOND_ORDER, [5, 3, -4], [1, -0.6, 0.8]),
    (SECOND_ORDER, [0, 0, 0], [2, 1, 0]),
    (SECOND_ORDER, [2, 1, 0], [0, 0, 0]),
    (EXPONENTIAL, [2, 2, 2 * np.e], [-1, 0, 1 / np.e]),
    (EXPONENTIAL, [-3, 1, np.exp(-3)], [-np.exp(-3), -4 * np.exp(-3), 1]),
    (EXPONENTIAL, [-1, 0, 2], [0, 3, 0]),
    (EXPONENTIAL, [-1, 0, 0], [0, 3, 2]),
    (EXPONENTIAL, [0, 0, 0], [-1, 1, 2]),
    (POWER, [16, 1, -2], [1 / 32, 1.5, 1]),
    (POWER, [3, 0, 0], [0, 2, 0]),
    (POWER, [0, 0, 0], [1, 2, 0.5]),
]


def projection(cone, point, multiplier):
    return {"f": {"type": "quadratic", "center": np.subtract(point, multiplier)}, "sets": cone | {"name": "cone"}}


@pytest.mark.parametrize(("cone", "point", "multiplier"), PAIRS)
def test_a_projection_is_exact_and_gives_its_multiplier(cone, point, multiplier):
    result = solve(Problem(**projection(cone, point, multiplier)))
    assert result.x == approx(point, abs=1e-7)
    assert result.set_prices["cone"] == approx(multiplier, abs=1e-7)
    assert (result.x[np.equal(point, 0) & np.not_equal(multiplier, 0)] == 0).all()


@pytest.mark.parametrize(("kind", "seed"), schedule(60, list(KINDS)))
def test_planted_verdicts(kind, seed):
    assert by_pfgd(make(kind, seed))[:2] == ("right", "")


def test_clarabel_finds_the_planted_verdicts_too():
    outcomes = [by_clarabel(make(kind, seed)) for kind, seed in schedule(60, list(KINDS))]
    assert "wrong" not in outcomes and outcomes.count("right") > 45


def pairs_side_by_side(copies):
    """Each pair on three variables of its own, under a row that the answer meets."""
    points = np.tile(np.ravel([point for _, point, _ in PAIRS]), copies)
    multipliers = np.tile(np.ravel([multiplier for _, _, multiplier in PAIRS]), copies)
    members = np.arange(len(points)).reshape(copies, len(PAIRS), 3)
    sets = [cone | {"variables": members[:, i].ravel(), "block_size": 3} for i, (cone, _, _) in enumerate(PAIRS)]
    row = np.random.default_rng(0).uniform(1, 2, len(points))
    f = {"type": "quadratic", "center": points - multipliers - 0.5 * row}
    return {"A": sp.csc_array(row[None]), "row_bounds": {"lower": row @ points}, "f": f, "sets": sets}, points


@pytest.mark.parametrize(
    "options",
    [
        {"kkt": "normal"},
        {"kkt": "primal"},
        {"kkt": "augmented"},
        {"threads": 3},
        {"method": "lbfgs"},
        {"method": "fast"},
    ],
    ids=str,
)
def test_every_route_takes_cones(options):
    keys, points = pairs_side_by_side(3)
    result, _ = traced(keys, Tuning(min_columns_per_worker=3), **options)
    assert result.x == approx(points, abs=0.1 if "method" in options else 1e-6)
    assert result.y == approx([0.5], rel=1e-2 if "method" in options else 1e-6)


def test_an_operator_beside_cones():
    keys, points = pairs_side_by_side(1)
    result = solve(Problem(**keys | {"A": aslinearoperator(keys["A"])}))
    assert result.status == "optimal" and result.x == approx(points, abs=0.1)


def test_a_large_cone_leaves_the_factor_sparse():
    size = 20_000
    target = np.random.default_rng(0).standard_normal(size)
    keys = {
        "A": sp.hstack([sp.csc_array((size, 1)), sp.eye_array(size), sp.eye_array(size)]),
        "b": target,
        "f": [{"type": "linear", "variables": [0]}, {"type": "quadratic", "variables": {"start": size + 1}}],
        "sets": SECOND_ORDER | {"variables": {"stop": size + 1}},
    }
    assert describe(Problem(**keys))["plan"][-1]["bytes"] < 2000 * size
    assert solve(Problem(**keys)).objective == approx(np.linalg.norm(target) - 0.5)


def test_cones_overlap_and_meet_bounds():
    """With y = 1, the largest x has exp(x) = z = the root of 4 · 9."""
    result = solve(
        Problem(
            f={"type": "linear", "weight": [-1, 0, 0, 0, 0]},
            bounds={"lower": [None, 1, None, None, None], "upper": [None, 1, None, 4, 9]},
            sets=[EXPONENTIAL | {"variables": [0, 1, 2]}, POWER | {"variables": [3, 4, 2], "exponent": 0.5}],
        )
    )
    assert result.x == approx([np.log(6), 1, 6, 4, 9])
    assert result.z == approx([0, 1 - np.log(6), 0, -1 / 8, -1 / 18])


@pytest.mark.parametrize("kind", ["second_order", "exponential", "power"])
def test_a_warm_start_saves_steps(kind):
    cold = warm = 0
    for seed in range(6):
        program = make(kind, seed).program
        first = solve(problem := Problem(**program.keys()))
        moved = problem.replace(b=1.002 * program.b)
        anew, again = solve(moved), solve(moved, warm_start=first)
        assert again.objective == approx(anew.objective, rel=1e-5, abs=1e-8)
        cold, warm = cold + anew.iterations, warm + again.iterations
    assert warm < 0.75 * cold


@pytest.mark.parametrize(
    ("cone", "fixed"), [(SECOND_ORDER, [1, 1, 1]), (EXPONENTIAL, [1, 1, 2.7]), (POWER, [16, 1, 2.1])]
)
def test_a_point_outside_is_infeasible_by_rows_and_by_bounds(cone, fixed):
    by_rows = solve(Problem(A=np.eye(3), b=fixed, sets=cone))
    assert by_rows.status == "infeasible" and by_rows.certificate @ fixed > 0
    repaired = np.array(fixed, float)
    for change in by_rows.conflict:
        repaired[change["row"]] += 1.001 * change["change"]
    assert solve(Problem(A=np.eye(3), b=repaired, sets=cone)).status == "optimal"
    by_bounds = solve(Problem(bounds={"lower": fixed, "upper": fixed}, sets=cone))
    assert by_bounds.status == "infeasible" and f"{cone['type']} on variables 0, 1 and 2" in by_bounds.message


@pytest.mark.parametrize(
    ("cone", "row", "cost", "ray"),
    [
        (SECOND_ORDER, [1, -1, 0], [0, -1, 0], [1, 1, 0]),
        (EXPONENTIAL, [0, 1, 0], [1, 0, 1], [-1, 0, 0]),
        (POWER, [0, 1, 0], [-1, 0, 0], [1, 0, 0]),
    ],
)
def test_a_ray_on_the_boundary_proves_unbounded(cone, row, cost, ray):
    result = solve(Problem(A=[row], b=1, f={"type": "linear", "weight": cost}, sets=cone))
    assert result.status == "unbounded"
    assert result.certificate / abs(result.certificate).max() == approx(ray, abs=1e-7)


def test_bounds_confine_a_ray_to_the_faces_of_a_chain_of_cones():
    """With y = 1 no x can rise along a ray, and so the power cone's first entry cannot either."""
    sets = [EXPONENTIAL | {"variables": [0, 1, 2]}, POWER | {"variables": [0, 3, 4, 5, 6, 7], "block_size": 3}]
    bounds = {"lower": [None, 1, *[None] * 6], "upper": [None, 1, *[None] * 6]}
    result = solve(Problem(f={"type": "linear", "weight": [-1, 0, 1, -1, -1, 1, 1, 0]}, bounds=bounds, sets=sets))
    assert result.status == "unbounded" and np.sign(result.certificate[[0, 1, 3, 4]]).tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize(("cone", "point", "multiplier"), [PAIRS[0], PAIRS[3], PAIRS[8]])
def test_check_refuses_what_is_wrong(cone, point, multiplier):
    problem = Problem(A=[[1, 0, 0]], b=point[0], f={"type": "linear", "weight": multiplier}, sets=cone)
    result = solve(problem)
    assert result.objective == approx(0, abs=1e-7)
    outside = result.x - 0.01 * np.array([0, *multiplier[1:]])
    assert "is outside a" in check(problem, replace(result, x=outside)).message
    # A cost that leans the other way has a better point, and no multiplier within the dual cone hides that.
    tilted = problem.replace(f={"type": "linear", "weight": np.multiply(multiplier, [1, 1.05, 0.9])})
    forged = replace(result, local_prices=-np.multiply(multiplier, [1, 1.05, 0.9]))
    assert "gap" in check(tilted, forged).message
    assert not check(problem, replace(result, status="infeasible", certificate=np.ones(1))).holds
    falling = np.array([0, *(-np.array(multiplier[1:]))])
    assert not check(problem, replace(result, status="unbounded", certificate=falling)).holds


def test_a_point_far_out_does_not_hide_a_conflict():
    """|u| ≤ t = u − 1 fails by a mere 1e-8 of t at u = 1e8."""
    problem = Problem(A=[[1, -1]], b=-1, sets=SECOND_ORDER)
    assert solve(problem).status == "infeasible"
    result = solve(problem.replace(b=1))
    forged = replace(result, x=np.array([1e8 - 1, 1e8]), row_activity=np.array([-1.0]))
    assert "misses the constraints" in check(problem, forged).message


def test_a_solver_follows_its_updates():
    solver = Solver(Problem(**projection(*PAIRS[8])))
    solver.solve()
    solver.update(**projection(POWER | {"exponent": 0.5}, [4, 1, 2], [0.25, 1, -1]))
    assert solver.solve().x == approx([4, 1, 2])


def test_parts_with_cones():
    parts = [{"problem": projection(*PAIRS[i]), "weight": i + 1} for i in (0, 3, 8)]
    for part in parts:
        del part["problem"]["sets"]["name"]
    parts.append({"problem": {"A": np.eye(2), "b": [0, 0], "bounds": {"lower": 1}, "misfit": {"type": "log_sum_exp"}}})
    result = solve(Problem(parts=parts))
    assert result.x == approx([*PAIRS[0][1], *PAIRS[3][1], *PAIRS[8][1], 1, 1], abs=1e-6)
    own = [np.square(PAIRS[i][2]).sum() / 2 for i in (0, 3, 8)]
    assert list(result.parts.values()) == approx([*own, 1 + np.log(2)])


@pytest.mark.parametrize("extension", ["json", "yaml", "h5"])
def test_a_file_with_cones_is_of_version_2(tmp_path, extension):
    keys, points = pairs_side_by_side(1)
    save(Problem(**keys), path := tmp_path / f"cones.{extension}")
    assert solve(load(path)).x == approx(points, abs=1e-6)
    if extension == "json":
        jsonschema.validate(tree := json.loads(path.read_text()), problem_schema())
        assert tree["format_version"] == 2


@pytest.mark.parametrize(
    ("cone", "message"),
    [
        (EXPONENTIAL, "sets.block_size: must be 3 for exponential_cone, but a block has 6 variables"),
        (POWER | {"block_sizes": [3, 2, 1]}, "sets.block_sizes: must be 3 for power_cone"),
        ({"type": "power_cone", "block_size": 3}, "sets.exponent: a power_cone needs an exponent"),
        (POWER | {"block_size": 3, "exponent": [0.5, 1]}, "strictly between 0 and 1, which fails for block 1"),
        (SECOND_ORDER | {"radius": 2}, "second_order_cone has no parameter 'radius'"),
    ],
)
def test_bad_cones_are_named(cone, message):
    with pytest.raises(InputError, match=message):
        Problem(gamma=np.ones(6), sets=cone)

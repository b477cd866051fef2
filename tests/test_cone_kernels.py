"""The cones' kernels against the barriers that define them, by finite differences and dense algebra."""

import numpy as np
import pytest
from pytest import approx

from pfgd_cli.kernels.gauges import nonsymmetric_gauges, nonsymmetric_mended, second_order_gauges
from pfgd_cli.kernels.nonsymmetric import NonsymmetricCones
from pfgd_cli.kernels.second_order import VARIABLE, SecondOrderCones

EDGES = np.array([0, 3])
EXPONENTS = [None, 0.0, 0.3, 0.9]  # the second-order cone, the exponential cone, and two power cones


def barrier(s, a):
    x, y, z = s
    if a is None:
        return -np.log(x**2 - y**2 - z**2) / 2
    if a == 0:
        return -np.log(y * np.log(z / y) - x) - np.log(y * z)
    return -np.log(x ** (2 * a) * y ** (2 - 2 * a) - z**2) - (1 - a) * np.log(x) - a * np.log(y)


def gradient(s, a):
    return np.array([barrier(s + 1e-30j * unit, a).imag * 1e30 for unit in np.eye(3)])


def derivative(function, s, way, step=1e-4):
    return (function(s + step * way) - function(s - step * way)) / (2 * step)


def gauge(values, a, is_dual=False):
    return second_order_gauges(values, EDGES) if a is None else nonsymmetric_gauges(values, np.array([a]), is_dual)


def off_the_path(a, seed):
    """Cones whose z is on the path with another point than their s; that point; and their dense H."""
    rng = np.random.default_rng(seed)
    shared = np.arange(3), EDGES, np.zeros(3), np.ones(3), 0.0
    cones = SecondOrderCones(*shared, VARIABLE) if a is None else NonsymmetricCones(*shared, np.array([a]))
    cones.smooth(rng.standard_normal(3), np.ones(3))
    shadow = cones.primal.copy()
    cones.centre(1.0)
    cones.smooth(rng.standard_normal(3), np.ones(3))
    cones.linearize(cones.primal.copy(), np.zeros(3), diagonal := np.zeros(3))
    rows = cones.rows.reshape(2, 3)
    return cones, shadow, np.diag(diagonal) + rows.T / cones.softness @ rows


def stepped(cones, target, dx, predictor=None):
    """The step, its dz, and one over its reaches."""
    step = cones.aim(target, predictor, np.zeros(3))
    reach = cones.follow(step, dx, -cones.rows.reshape(2, 3) @ dx / cones.softness, 1e-3, 1e-3)
    before = cones.dual.copy()
    cones.advance(step, 0.0, 1.0)
    dz = cones.dual - before
    cones.dual[:] = before
    return step, dz, reach


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("a", EXPONENTS)
def test_the_scaling_takes_both_points_to_their_multipliers(a, seed):
    cones, shadow, H = off_the_path(a, seed)
    assert cones.dual == approx(-gradient(shadow, a))
    assert H @ cones.primal == approx(cones.dual)
    assert H @ shadow == approx(-gradient(cones.primal, a))
    assert np.linalg.eigvalsh(H)[0] > 0 and cones.barrier() == approx(barrier(cones.primal, a))


@pytest.mark.parametrize("a", EXPONENTS)
def test_a_step_aims_at_the_path_and_finds_the_boundary(a):
    cones, _, H = off_the_path(a, 3)
    s, z, dx = cones.primal, cones.dual, np.array([0.5, -3.0, -2.0])
    _, dz, (primal, dual) = stepped(cones, 0.2, dx)
    assert dz == approx(-0.2 * gradient(s, a) - z - H @ dx)
    for point, way, is_dual in ((s, dx / primal, False), (z, dz / dual, True)):
        assert gauge(point + 0.999 * way, a, is_dual)[0] < 0
        assert gauge(point + 1.001 * way, a, is_dual)[0] > 0 or is_dual and dual == 1e-3


@pytest.mark.parametrize("a", EXPONENTS[1:])
def test_the_corrector_is_half_the_third_derivative(a):
    cones, _, _ = off_the_path(a, 4)
    s, dx = cones.primal, np.array([0.3, -0.2, 0.1])
    predictor, dz, _ = stepped(cones, 0.0, dx)
    hessian = np.array([derivative(lambda at: gradient(at, a), s, unit) for unit in np.eye(3)])
    third = derivative(lambda at: derivative(lambda on: gradient(on, a), at, dx), s, np.linalg.solve(hessian, dz))
    assert stepped(cones, 0.0, dx, predictor)[1] - dz == approx(third / 2, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("is_dual", [False, True])
@pytest.mark.parametrize("a", EXPONENTS[1:])
def test_gauges_have_their_gradients_and_mended_blocks_are_inside(a, is_dual):
    for point in np.random.default_rng(5).standard_normal((40, 3)):
        value, size, slope = gauge(point, a, is_dual)
        if size:
            slopes = [derivative(lambda at: gauge(at, a, is_dual)[0][0], point, unit, 1e-7) for unit in np.eye(3)]
            assert slope == approx(slopes, rel=1e-5, abs=1e-7)
        mended = nonsymmetric_mended(point, np.array([a]), is_dual)
        after, size, _ = gauge(mended, a, is_dual)
        assert after <= 1e-14 * size and (value > 0 or mended == approx(point))


def test_arrays_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        NonsymmetricCones(np.arange(4), np.array([0, 4]), np.zeros(4), np.ones(4), 0.0, np.zeros(1))
    with pytest.raises(ValueError, match="do not fit"):
        off_the_path(None, 0)[0].linearize(np.zeros(2), np.zeros(2), np.zeros(2))

# The barriers of the exponential cone (exponent 0) and the power cones, each of degree 3:
#
#     −log(y log(z / y) − x) − log y − log z
#     −log(p − z) − log(p + z) − (1 − a) log x − a log y,    p = x^a y^(1−a)
#
# Both are −Σ log(wall) − Σ weight log(entry), with concave walls whose Hessian is −bend h hᵀ.

from libc.math cimport INFINITY, exp, expm1, fabs, log, log1p, sqrt

from pfgd_cli.kernels.triples cimport (
    Triangle, Triple, diagonal_triangle, dot, entrywise, plus, roots, scaled, triple, with_row
)

cdef enum:
    MOST_ROOT_STEPS = 30  # of Newton's method on one number, which takes three or four

ctypedef struct Barrier:  # at one point
    Triple one, other  # the walls' gradients, each over its wall
    double nearness  # Σ 1 / wall
    Triple walls  # Σ gradient / wall²
    double bend
    Triple bend_gradient, h
    Triple weights, inverse  # of the entries; 0 where they have no logarithm
    double product  # of the walls


cdef inline Barrier barrier_at(Triple s, double a) noexcept nogil:
    cdef Barrier F
    cdef double p, wall
    if a == 0:
        p = log(s.z / s.y)
        wall = s.y * p - s.x
        F.inverse = triple(0, 1 / s.y, 1 / s.z)
        F.one = scaled(1 / wall, triple(-1, p - 1, s.y / s.z))
        F.other = triple(0, 0, 0)
        F.nearness = 1 / wall
        F.walls = scaled(1 / wall, F.one)
        F.bend = s.y
        F.bend_gradient = triple(0, 1, 0)
        F.h = triple(0, F.inverse.y, -F.inverse.z)
        F.weights = triple(0, 1, 1)
        F.product = wall
        return F
    p = s.y * exp(a * log(s.x / s.y))
    F.inverse = triple(1 / s.x, 1 / s.y, 0)
    F.one = scaled(1 / (p - s.z), triple(a * p / s.x, (1 - a) * p / s.y, -1))
    F.other = scaled(1 / (p + s.z), triple(a * p / s.x, (1 - a) * p / s.y, 1))
    F.nearness = 1 / (p - s.z) + 1 / (p + s.z)
    F.walls = plus(scaled(1 / (p - s.z), F.one), 1 / (p + s.z), F.other)
    F.bend = a * (1 - a) * p
    F.bend_gradient = scaled(F.bend, triple(a / s.x, (1 - a) / s.y, 0))
    F.h = triple(F.inverse.x, -F.inverse.y, 0)
    F.weights = triple(1 - a, a, 0)
    F.product = (p - s.z) * (p + s.z)
    return F


cdef inline double barrier_value(Triple s, double a) noexcept nogil:
    return -log(barrier_at(s, a).product) - (log(s.y * s.z) if a == 0 else (1 - a) * log(s.x) + a * log(s.y))


cdef inline Triple repulsion(Barrier F) noexcept nogil:
    # Less the gradient: the multiplier that is on the path with this point, at mu = 1.
    return plus(plus(F.one, 1, F.other), 1, entrywise(F.weights, F.inverse))


cdef inline Triangle hessian_factor(Barrier F, Triple added) noexcept nogil:
    # Of the Hessian plus a diagonal.
    cdef Triple squares = plus(added, 1, entrywise(F.weights, entrywise(F.inverse, F.inverse)))
    cdef Triangle R = with_row(diagonal_triangle(roots(squares)), scaled(sqrt(F.bend * F.nearness), F.h))
    return with_row(with_row(R, F.other), F.one)


cdef inline Triple third_derivative(Barrier F, Triple p, Triple q) noexcept nogil:
    cdef double hp = dot(F.h, p), hq = dot(F.h, q)
    cdef Triple cubes = entrywise(F.inverse, entrywise(F.inverse, F.inverse))
    cdef Triple total = scaled(-2, entrywise(entrywise(F.weights, cubes), entrywise(p, q)))
    total = plus(total, -2 * dot(F.one, p) * dot(F.one, q), F.one)
    total = plus(total, -2 * dot(F.other, p) * dot(F.other, q), F.other)
    total = plus(total, -F.bend * hp * hq, F.walls)
    total = plus(total, -F.bend * (dot(F.walls, p) * hq + dot(F.walls, q) * hp), F.h)
    total = plus(total, F.nearness * hp * hq, F.bend_gradient)
    return plus(total, -F.nearness * F.bend, entrywise(entrywise(F.h, F.inverse), plus(scaled(hq, p), hp, q)))


cdef inline Triple from_dual(Triple z, double a) noexcept nogil:
    # The linear map that takes the dual cone onto the cone.
    return triple(z.x - z.y, -z.x, z.z) if a == 0 else triple(z.x / a, z.y / (1 - a), z.z)


cdef inline Triple to_dual(Triple s, double a) noexcept nogil:
    return triple(-s.y, -s.y - s.x, s.z) if a == 0 else triple(a * s.x, (1 - a) * s.y, s.z)


cdef inline bint is_inside(Triple s, double a, bint is_dual) noexcept nogil:
    if is_dual:
        s = from_dual(s, a)
    if a == 0:
        return s.y > 0 and s.z > 0 and s.y * log(s.z / s.y) > s.x
    return s.x > 0 and s.y > 0 and s.y * exp(a * log(s.x / s.y)) > fabs(s.z)


cdef inline Triple shadow(Triple z, double a) noexcept nogil:
    # The point whose `repulsion` is z.
    return _exponential_shadow(z) if a == 0 else _power_shadow(z, a)


cdef inline Triple _exponential_shadow(Triple z) noexcept nogil:
    # With r = wall / y, the equations come to r + log(1 + r) = depth. Newton's steps rise to that from below.
    cdef double wall = -1 / z.x, logarithm = log(z.z * wall)
    cdef double depth = 1 + z.y * wall + logarithm, change
    cdef double r = depth / 2 if depth < 2.5 else depth - log1p(depth)
    for _ in range(MOST_ROOT_STEPS):
        change = (depth - r - log1p(r)) * (1 + r) / (2 + r)
        r += change
        if not change > 1e-8 * r:  # the error that is left is about its square
            break
    return triple(wall / r * (depth - r - logarithm) - wall, wall / r, (1 + r) / (r * z.z))


cdef inline Triple _power_shadow(Triple z, double a) noexcept nogil:
    # With t = (p² − z²) / z², they come to level(t) = depth, and the exponential of that level is all but linear.
    cdef double b = 1 - a, first = (1 + a) / (2 * a), second = (1 + b) / (2 * b)
    cdef double depth = 2 * (a * log(z.x / a) + b * log(z.y / b) - log(fabs(z.z)))
    cdef double t = expm1(depth) / 2 if depth < 80 else INFINITY
    cdef double level, slope, change, k, x, y
    for _ in range(MOST_ROOT_STEPS if t < INFINITY else 0):
        level = 2 * a * log1p(first * t) + 2 * b * log1p(second * t) - log1p(t)
        slope = (1 + a) / (1 + first * t) + (1 + b) / (1 + second * t) - 1 / (1 + t)
        change = expm1(depth - level) / slope
        t += change
        if not fabs(change) > 1e-8 * t:
            break
    k = 1 + 1 / t
    x = (2 * a * k + b) / z.x
    y = (2 * b * k + a) / z.y
    return triple(x, y, -z.z * y * y * exp(2 * a * log(x / y)) / (2 * k))

"""Seeded random problems that mix every term and set, and the same problems in CVXPY, as an oracle."""

import numpy as np
import scipy.sparse as sp

SCALAR = [
    "linear",
    "quadratic",
    "abs",
    "hinge",
    "huber",
    "piecewise_linear",
    "power",
    "exp",
    "log",
    "entropy",
    "softplus",
]
BLOCKS = ["ball", "ball1", "simplex", "polyhedron", "norm2", "quadratic_form"]


def _scalar_term(rng, kind, inside):
    k = len(inside)
    weight, center = rng.uniform(0.3, 2, k), rng.normal(size=k)
    match kind:
        case "linear":
            return {"weight": rng.normal(size=k)}
        case "hinge":
            return {"weight": weight, "center": center, "above": rng.uniform(0, 2, k), "below": rng.uniform(0, 2, k)}
        case "huber":
            return {"weight": weight, "center": center, "delta": rng.uniform(0.1, 1, k)}
        case "piecewise_linear":
            return {"weight": weight, "x": [-3, -1, 0.5, 1, 4], "y": [4, 0.5, 0, 0.4, 6]}
        case "power":
            return {"weight": weight, "center": center, "exponent": rng.choice([1, 1.25, 1.5, 2, 3], k)}
        case "exp" | "softplus":
            return {"weight": weight, "center": center, "rate": rng.normal(size=k)}
        case "log":
            return {"weight": -weight, "center": inside - rng.uniform(0.2, 2, k)}
        case "entropy":
            return {"weight": weight, "prior": rng.uniform(0.2, 3, k)}
    return {"weight": weight, "center": center}


def _block(rng, kind, inside, size):
    blocks = inside.reshape(-1, size)
    center = rng.normal(size=len(inside)) * rng.integers(2)
    match kind:
        case "ball" | "ball1":
            norm = 1 if kind == "ball1" else 2
            radius = np.linalg.norm(blocks - center.reshape(-1, size), norm, axis=1) * rng.uniform(1.02, 1.4)
            return {"type": "ball", "norm": norm, "center": center, "radius": radius}
        case "simplex":
            return {"type": kind, "total": blocks.sum(axis=1), "at_most": bool(rng.integers(2))}
        case "polyhedron":
            A = rng.normal(size=(2, size))
            return {"type": kind, "A": A, "row_bounds": {"upper": (blocks @ A.T).max(axis=0) + 0.1}}
        case "norm2":
            return {"type": kind, "center": center, "weight": rng.uniform(0.3, 4, len(blocks))}
    root = rng.normal(size=(size, rng.integers(1, size + 1)))
    return {"type": kind, "center": center, "Q": root @ root.T}


def random_mix(seed, blocks=True, groups=6, m=4):
    """The keys of a feasible and bounded problem."""
    rng, size = np.random.default_rng(seed), 3
    n = groups * size
    inside = rng.uniform(0.2, 1.5, n)
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.7)
    kind = rng.integers(4, size=m)
    lower = np.where(kind == 1, -np.inf, A @ inside - 0.3 * (kind > 1))
    upper = np.where(kind == 2, np.inf, A @ inside + 0.3 * (kind % 2))
    boxed = rng.random(n) < 0.6
    keys = {
        "A": sp.csc_array(A) if rng.integers(2) else A,
        "row_bounds": {"lower": lower, "upper": upper},
        "bounds": {
            "lower": np.where(boxed | (rng.random(n) < 0.4), inside - rng.uniform(0.1, 3, n), -np.inf),
            "upper": np.where(boxed, inside + rng.uniform(0.1, 3, n), np.inf),
        },
        "gamma": rng.choice([0, 0.3]),
        "f": [{"type": "quadratic", "weight": 0.2 * ~boxed}],
        "sets": [],
    }
    for name in rng.choice(SCALAR, rng.integers(1, 4)).tolist():
        picked = rng.permutation(n)[: rng.integers(n // 2, n + 1)]
        keys["f"].append({"type": name, "variables": picked, **_scalar_term(rng, name, inside[picked])})
    for name in rng.choice(BLOCKS, rng.integers(1, 4) * blocks).tolist():
        picked = (rng.permutation(n) if rng.random() < 0.3 else np.arange(n))[: size * rng.integers(1, groups + 1)]
        node = {"variables": picked, "block_size": size, **_block(rng, name, inside[picked], size)}
        keys["f" if name in ("norm2", "quadratic_form") else "sets"].append(node)
    if rng.random() < 0.25:
        keys["misfit"] = [{"type": "quadratic"}, {"type": "abs"}, {"type": "huber"}, {"type": "ball", "radius": 0.3}][
            rng.integers(4)
        ] | {"rows": [0, 1]}
    return keys


def _oracle_cost(cp, term, x, rules):
    w, z = term.get("weight", 1.0) * np.ones(x.size), x - term.get("center", 0.0)
    match term["type"]:
        case "linear":
            return w @ x
        case "quadratic":
            return w @ cp.square(z) / 2
        case "abs":
            return w @ cp.abs(z)
        case "hinge":
            return (w * term["above"]) @ cp.pos(z) + (w * term["below"]) @ cp.neg(z)
        case "huber":
            delta = term.get("delta", 1.0)
            return (w * delta**2) @ cp.huber(z / delta) / 2
        case "piecewise_linear":
            px, py = np.array(term["x"]), np.array(term["y"])
            rules += [x >= px[0], x <= px[-1]]
            lines = [b + slope * (x - a) for a, b, slope in zip(px, py, np.diff(py) / np.diff(px), strict=False)]
            return w @ cp.maximum(*lines)
        case "power":
            p = term["exponent"]
            return sum(w[p == e] @ cp.power(cp.abs(z)[p == e], e) for e in np.unique(p))
        case "exp":
            return w @ cp.exp(cp.multiply(term["rate"], z))
        case "softplus":
            return w @ cp.logistic(cp.multiply(term["rate"], z))
        case "log":
            return w @ cp.log(z)
    return w @ cp.kl_div(x, term["prior"])


def _oracle_blocks(cp, node, x, rules):
    size, cost = node["block_size"], 0
    z = x - node.get("center", 0.0)
    for b in range(x.size // size):
        members, offset = x[b * size : (b + 1) * size], z[b * size : (b + 1) * size]
        match node["type"]:
            case "ball":
                rules.append(cp.norm(offset, node["norm"]) <= node["radius"][b])
            case "simplex":
                total = cp.sum(members)
                rules += [members >= 0, total <= node["total"][b] if node["at_most"] else total == node["total"][b]]
            case "polyhedron":
                rules.append(node["A"] @ members <= node["row_bounds"]["upper"])
            case "norm2":
                cost += node["weight"][b] * cp.norm2(offset)
            case "quadratic_form":
                cost += cp.quad_form(offset, cp.psd_wrap(node["Q"])) / 2
    return cost


def oracle(keys):
    """The optimum and the rows' prices, by Clarabel."""
    import cvxpy as cp

    m, n = keys["A"].shape
    x, activity, rules = cp.Variable(n), cp.Variable(m), []
    cost, misfit = keys["gamma"] * cp.norm1(x), np.zeros(m)
    for node in keys["f"] + keys["sets"]:
        build = _oracle_blocks if "block_size" in node else _oracle_cost
        cost += build(cp, node, x[node.get("variables", np.arange(n))], rules)
    if node := keys.get("misfit"):
        r = cp.Variable(len(node["rows"]))
        misfit = np.eye(m)[:, node["rows"]] @ r
        if node["type"] == "ball":
            rules.append(cp.norm2(r) <= node["radius"])
        else:
            cost += _oracle_cost(cp, node, r, rules)
    for values, limits in ((x, keys["bounds"]), (activity, keys["row_bounds"])):
        low, high = np.isfinite(limits["lower"]), np.isfinite(limits["upper"])
        rules += [values[low] >= limits["lower"][low]] if low.any() else []
        rules += [values[high] <= limits["upper"][high]] if high.any() else []
    link = keys["A"] @ x - misfit == activity
    model = cp.Problem(cp.Minimize(cost), [link, *rules])
    model.solve("CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    return model.value, -link.dual_value

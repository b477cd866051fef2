"""Proofs in the user's words."""

from typing import Any

import numpy as np

from pfgd_cli.model.problem import ProblemData
from pfgd_cli.model.values import Axis
from pfgd_cli.solver.certify.forces import priced_sides
from pfgd_cli.solver.engine.judge import EXACT
from pfgd_cli.solver.standard.form import Point, StandardForm
from pfgd_cli.support.arrays import Array

NAMED = 6  # rows or variables in a sentence
MOST_GROUPED = 100_000  # rows, whose names are taken apart one by one
CLASSIFIERS = ("logistic", "softplus")  # misfits that users think of as telling two classes apart


def _listed(items: list[str], total: int | None = None) -> str:
    unnamed = (len(items) if total is None else total) - min(len(items), NAMED)
    shown = [*items[:NAMED], f"{unnamed:,} more"] if unnamed else items
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} and {shown[-1]}"


def _names(axis: Axis, positions: Array) -> str:
    return _noun_and_names(axis.noun, [str(axis.name(i)) for i in positions[:NAMED].tolist()], len(positions))


def _noun_and_names(noun: str, names: list[str], total: int) -> str:
    return f"{noun}{'s' * (total > 1)} {_listed(names[:NAMED], total)}"


def changes_of(rows: Axis, changes: Array) -> list[dict[str, Any]]:
    """A row of a set goes by its index, which counts on from the user's rows."""
    changed = changes.nonzero()[0].tolist()
    return [{"row": rows.name(i) if i < rows.size else i, "change": float(changes[i])} for i in changed]


def explain_repairs(data: ProblemData, form: StandardForm, changes: Array, x: Array) -> str:
    """Empty if the problem was solved as it was given."""
    changed = changes.nonzero()[0]
    moves = [_move(data, i, changes[i]) for i in changed[:NAMED]]
    parts = [_listed(moves, len(changed))] if moves else []
    if len(data.uncrossed_rows):
        parts.append(f"join the crossed sides of {_names(data.rows, data.uncrossed_rows)}")
    is_outside = (x < data.lower) | (x > data.upper)
    if not form.comm.any(len(parts) + len(data.uncrossed_variables) + np.count_nonzero(is_outside)):
        return ""
    is_outside[data.uncrossed_variables] = True
    outside = is_outside.nonzero()[0]
    names = sum(form.comm.gather([str(data.variables.name(i)) for i in outside[:NAMED].tolist()]), [])
    if names:
        parts.append(f"join the crossed bounds of {_noun_and_names('variable', names, form.comm.sum(len(outside)))}")
    cause = "the data conflict, but only by rounding or within the tolerance"
    return f"{cause}, and were repaired: {' and '.join(parts)}"


def explain_conflict(data: ProblemData, form: StandardForm, proof: Point, changes: Array) -> str:
    y, sides = (values[: data.rows.size] for values in priced_sides(form, proof.y))
    involved, changed = np.flatnonzero(y), np.flatnonzero(changes[: data.rows.size])
    involved = involved[np.argsort(changes[involved] == 0, kind="stable")]
    cause = _disagreeing_totals(data, form, proof.y, sides)
    if cause is None:
        cause = f"{_names(data.rows, involved)} cannot {'all ' * (len(involved) > 1)}be met within the bounds"
        cause += " and sets" * bool(data.blocks)
    moves = [_move(data, i, changes[i]) for i in changed[:NAMED]]
    return f"{cause}; the smallest repair is to {_listed(moves, len(changed))}" if moves else cause


def _move(data: ProblemData, i: int, change: float) -> str:
    return f"{'raise' if change > 0 else 'lower'} {_side(data, i, change)} by {abs(change):,.6g}"


def _side(data: ProblemData, i: int, change: float) -> str:
    if i >= data.rows.size:
        return "a side of a set"
    side = "target" if data.row_lower[i] == data.row_upper[i] else "upper bound" if change > 0 else "lower bound"
    return f"the {side} of row {data.rows.name(i)}"


def _disagreeing_totals(data: ProblemData, form: StandardForm, y: Array, sides: Array) -> str | None:
    """Groups of rows that add up to the same thing, but whose sides do not."""
    involved, names = np.flatnonzero(y[: data.rows.size]), data.rows.names
    if names is None or not 2 <= len(involved) <= MOST_GROUPED:
        return None
    labels, first, group = np.unique(
        [names[i].partition("[")[0] for i in involved.tolist()], return_index=True, return_inverse=True
    )
    if not 2 <= len(labels) <= NAMED:
        return None
    sums, totals = [], []
    for k in range(len(labels)):
        member = np.zeros(form.m)
        member[involved[group == k]] = 1
        sums.append(form.matrix.tdot(member))
        totals.append(sides[involved[group == k]].sum())
    unlike = [not np.allclose(other, sums[0], rtol=EXACT, atol=0) for other in sums[1:]]
    if form.comm.any(unlike) or np.ptp(totals) == 0:
        return None
    phrases = [
        f"the {labels[k]} totals {'sum ' * (i == 0)}to {totals[k]:,.12g}" for i, k in enumerate(np.argsort(first))
    ]
    return _listed(phrases)


def explain_empty_set(data: ProblemData, form: StandardForm, proof: Point) -> str:
    """Names the sets in the proof, at one variable that they have in common."""
    weighted = np.flatnonzero(form.matrix.abs_tdot(abs(proof.y)))
    suspects = [np.flatnonzero(form.lower > form.upper), weighted]
    suspects += [block.index[normal != 0] for block, normal in zip(form.blocks, proof.normals, strict=True)]
    mine = [_empty_at(data, int(group[0])) if len(group) else "" for group in suspects]
    return next(text for texts in zip(*form.comm.gather(mine), strict=True) for text in texts if text)


def _empty_at(data: ProblemData, variable: int) -> str:
    names = []
    for block in data.blocks:
        if not (block.is_cost or block.has_barrier) and len(at := np.flatnonzero(block.index == variable)):
            number = int(np.searchsorted(block.starts, at[0], "right")) - 1
            members = block.index[block.starts[number] :][: block.sizes[number]]
            where = ".".join(map(str, block.key))
            names.append(f"{block.label(number)} of {where} (a {block.type} on {_names(data.variables, members)})")
    if not names:
        return "a misfit's ball lies outside the domain of its terms"
    return f"a local set is empty: no point within the bounds lies in {_listed(names)}"


def explain_ray(data: ProblemData, form: StandardForm, ray: Array) -> str:
    return f"the objective improves without limit as {_moves(data, form, ray)}"


def explain_limit(data: ProblemData, form: StandardForm, ray: Array) -> str:
    limit = f"the optimum is only approached, never reached: the objective keeps improving as {_moves(data, form, ray)}"
    fading, classified = np.zeros((2, form.m))
    fading[form.residual_rows] = ray[form.residual_columns] != 0
    for index, term in data.misfit_terms:
        classified[index] = term.type in CLASSIFIERS
    form.combined(fading, np.maximum)
    form.combined(classified, np.maximum)
    separated, rows = form.row_dot(fading, classified), form.row_dot(classified, classified)
    is_multinomial = form.comm.any([fading[block.index].any() for block in data.misfit_blocks if block.is_cost])
    if not separated and not is_multinomial:
        return limit
    which = "" if separated == rows else f" in {separated:,.0f} of {rows:,.0f} rows"
    remedy = "add a penalty, such as gamma or a quadratic term, to keep the coefficients finite"
    return f"{limit}, because a plane separates the classes{which}; {remedy}"


def _moves(data: ProblemData, form: StandardForm, ray: Array) -> str:
    ray, parts = ray[: data.variables.size], []
    for at, verb in (np.flatnonzero(ray > 0), "rise"), (np.flatnonzero(ray < 0), "fall"):
        names = sum(form.comm.gather([str(data.variables.name(i)) for i in at[:NAMED]]), [])
        if total := int(form.comm.sum(len(at))):
            parts.append(f"{_noun_and_names('variable', names, total)} {verb}{'s' * (total == 1)}")
    return " and ".join(parts)

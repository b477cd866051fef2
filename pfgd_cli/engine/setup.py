"""From a form to its plan: the one way in which threads, ranks, `info` and the helping problems are set up."""

from dataclasses import dataclass

import numpy as np

from pfgd_cli import costs
from pfgd_cli.engine.plan import Plan, Tuning
from pfgd_cli.methods import active_set, dual_newton, primal_newton
from pfgd_cli.model.options import Options
from pfgd_cli.presolve.stack import Presolved
from pfgd_cli.standard.form import Scaling, StandardForm
from pfgd_cli.standard.scaling import scaling_of
from pfgd_cli.standard.structure import Structure

UNSHARED_SOLVERS = ("primal", "augmented")
NEGLIGIBLE_SECONDS = 0.05  # of an iteration


@dataclass
class Setup:
    form: StandardForm  # before presolve
    scaling: Scaling
    presolved: Presolved
    plan: Plan


def set_up(
    form: StandardForm, options: Options, tuning: Tuning, has_start: bool = False, scaling: Scaling | None = None
) -> Setup:
    scaling = scaling or scaling_of(form)
    by_newton = options.method in ("auto", "newton") and form.comm.size == 1
    # A regression's rows force nothing, and its method needs each row to keep its misfit.
    fixing = not options.literal and not is_regression(form)
    reducing = fixing and by_newton and form.matrix.entries >= tuning.least_reduced_entries
    presolved = Presolved(form, scaling, fixing, reducing, rebasing=by_newton)
    return Setup(
        form, scaling, presolved, Plan(Structure(presolved.form, presolved.scaling), options, has_start, tuning)
    )


def is_regression(form: StandardForm) -> bool:
    if form.comm.size > 1 or form.n <= form.m or (form.row_lower < form.row_upper).any():
        return False
    return not primal_newton.obstacle(_unscaled(form))


def _unscaled(form: StandardForm) -> Structure:
    return Structure(form, Scaling(np.zeros(0), np.zeros(0)))


def sharing_pays(form: StandardForm, border: int, eliminates_cheaply: bool, options: Options) -> bool:
    """Whether an iteration has more work to share than is left to the first share: factoring the `border` rows."""
    if options.kkt in UNSHARED_SOLVERS:
        return False
    if options.method not in ("auto", "newton") or options.kkt != "auto":
        return True
    columns, sparse, dense = form.comm.sums(form.n, form.matrix.sparse.nnz, form.matrix.dense_entries)
    shared = costs.newton_passes(columns, border, costs.product(sparse, dense)) + costs.dense_gram(
        border, dense / max(border, 1)
    )
    added = costs.dense_factor(border).per_iteration
    if not eliminates_cheaply:
        shared += costs.general_elimination(sparse)
        added += costs.elimination_by_solves(sparse, border)
    return added.seconds <= max(shared.seconds, NEGLIGIBLE_SECONDS)


def has_unshared_shortcut(form: StandardForm, options: Options, tuning: Tuning) -> bool:
    """Whether a method that works in one share will come first. Presolve changes nothing that they ask of a form."""
    if options.method == "support":
        return True
    if options.method not in ("auto", "newton") or options.kkt != "auto" or (form.row_lower < form.row_upper).any():
        return False
    structure = _unscaled(form)
    by_support = options.method == "auto" and "support" in tuning.shortcuts and active_set.is_promising(structure)
    by_primal = "primal" in tuning.shortcuts and not primal_newton.obstacle(structure)
    return by_support or by_primal and bool(dual_newton.obstacle(structure))

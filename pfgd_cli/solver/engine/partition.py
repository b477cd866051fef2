"""The plan's first step: which rows link the shards, and which columns each shard takes."""

from dataclasses import dataclass

from pfgd_cli.model.options import Options
from pfgd_cli.solver.engine.plan import UNSHARDED, Tuning, shortcut_before_presolve
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.solver.standard.layout import Layout, cut_columns, fills_in, layouts, unbordered
from pfgd_cli.support import costs

BORDER_PRICE = 8  # the search for one, beside a shortcut's set-up


@dataclass(frozen=True)
class Partition:
    layout: Layout
    columns: list[slice]  # a range for each thread


def partition(form: StandardForm, options: Options, tuning: Tuning) -> Partition:
    """The rows of the border, and the columns of each thread."""
    layout = _cheapest_layout(form, tuning)
    columns = cut_columns(form, layout, options, tuning.min_columns_per_worker)
    if len(columns) > 1 and sharding_pays(form, len(layout.border), True, options, tuning):
        return Partition(layout, columns)
    return Partition(layout, [slice(0, form.n)])


def _cheapest_layout(form: StandardForm, tuning: Tuning) -> Layout:
    """The first border that costs little beside a sparse factorization, or whose rows would fill one anyway."""
    sparse = costs.general_elimination(form.matrix.entries - form.matrix.dense_entries)
    whole = sparse + costs.stored_pairs(form.matrix.pairs)
    if not form.matrix.block and whole.seconds < BORDER_PRICE * tuning.least_seconds:
        return unbordered(form)
    for layout in layouts(form):
        dense = costs.dense_factor(len(layout.border)).per_iteration
        is_modest = len(layout.border) < form.m and dense.seconds <= sparse.seconds / 2
        if is_modest or form.matrix.dense_entries or fills_in(form, layout.border):
            return layout
    return unbordered(form)


def sharding_pays(form: StandardForm, border: int, eliminates_cheaply: bool, options: Options, tuning: Tuning) -> bool:
    """Whether an iteration has more work to divide than is left to the first shard: factoring the `border` rows."""
    if options.kkt in UNSHARDED or options.method in UNSHARDED:
        return False
    if not options.is_newton or options.kkt != "auto":
        return True
    if shortcut_before_presolve(form, options, tuning) in UNSHARDED:
        return False
    columns, sparse, dense = form.comm.sums(form.n, form.matrix.sparse.nnz, form.matrix.dense_entries)
    divided = costs.newton_passes(columns, border, costs.product(sparse, dense))
    divided += costs.dense_gram(border, dense / max(border, 1))
    left = costs.dense_factor(border).per_iteration
    if not eliminates_cheaply:
        divided += costs.general_elimination(sparse)
        left += costs.elimination_by_solves(sparse, border)
    return left.seconds <= max(divided.seconds, costs.NEWTON_ITERATIONS * tuning.least_seconds)

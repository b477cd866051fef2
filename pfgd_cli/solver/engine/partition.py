"""The plan's first step: which rows and columns link the shards, and which columns each shard takes."""

from dataclasses import dataclass, replace

import numpy as np

from pfgd_cli.model.options import Options
from pfgd_cli.solver.engine.plan import UNSHARDED, Tuning, shortcut_before_presolve
from pfgd_cli.solver.standard.form import StandardForm
from pfgd_cli.solver.standard.layout import Layout, cut_columns, fills_in, layouts, loose_layouts, unbordered
from pfgd_cli.solver.standard.linking import SHARED, LinkingColumns, linking_columns, without_columns
from pfgd_cli.solver.standard.scenarios import spans_at
from pfgd_cli.support import costs
from pfgd_cli.support.arrays import count

BORDER_PRICE = 8  # the search for one, beside a shortcut's set-up
LARGEST_SHARD = 0.75  # of the columns; with more in one, the others save less than presolve would


@dataclass(frozen=True)
class Partition:
    layout: Layout
    columns: list[slice]  # a range for each thread
    links: LinkingColumns | None = None


def partition(form: StandardForm, options: Options, tuning: Tuning) -> Partition:
    """The rows of the border, and the columns of each thread."""
    layout = _cheapest_layout(form, tuning)
    whole = Partition(layout, [slice(0, form.n)])
    if form.n + 2 * form.m + form.matrix.entries // costs.ENTRIES_PER_COLUMN < 2 * tuning.min_columns_per_worker:
        return whole
    columns = cut_columns(form, layout, options, tuning.min_columns_per_worker)
    if len(columns) > 1 and sharding_pays(form, len(layout.border), True, options, tuning):
        return Partition(layout, columns)
    return _under_linking_columns(form, options, tuning) or whole


def may_copy_columns(options: Options) -> bool:
    """Only the factorization by blocks makes up for the ties that copies need."""
    return options.is_newton and options.kkt in ("auto", "normal")


def _under_linking_columns(form: StandardForm, options: Options, tuning: Tuning) -> Partition | None:
    if options.cores < 2 or not may_copy_columns(options):
        return None
    spans = None if form.scenarios is None else spans_at(form.scenarios, form.row_ids)
    if not len(linking := linking_columns(form.matrix, spans, form.comm)):
        return None
    blocks = replace(form, matrix=without_columns(form.matrix, linking))
    first, last = blocks.matrix.extents
    homes = np.where(first <= last, first, form.matrix.extents[0])
    for layout in loose_layouts(blocks):
        columns = cut_columns(blocks, layout, options, tuning.min_columns_per_worker)
        if max(map(count, columns)) > LARGEST_SHARD * form.n:
            continue
        stops = [own.stop for own in columns]
        links = LinkingColumns(linking, np.searchsorted(stops, homes, "right"))
        links.holders[layout.border] = SHARED
        copied = links.copied(form.matrix, np.searchsorted(stops, linking, "right"))
        if sharding_pays(form, len(layout.border) + copied, True, options, tuning):
            return Partition(replace(layout, homes=homes), columns, links)
    return None


def _cheapest_layout(form: StandardForm, tuning: Tuning) -> Layout:
    """The first border that costs little beside a sparse factorization, or whose rows would fill one anyway."""
    sparse = costs.general_elimination(form.matrix.entries - form.matrix.dense_entries)
    whole = sparse + costs.stored_pairs(form.matrix.pairs)
    if not form.matrix.block and whole.seconds < BORDER_PRICE * tuning.least_seconds:
        return unbordered(form)
    if form.scenarios is not None and (form.scenarios[0, :-1] < form.scenarios[1, :-1]).all():
        return unbordered(form)  # the parts say that no row links them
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

"""pfgd info"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from pfgd_cli.app.streams import print_result, printable
from pfgd_cli.cli import flags
from pfgd_cli.cli.text import ITEMS_SHOWN, aligned, counted, number
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.options import KKT_SOLVERS, METHODS

if TYPE_CHECKING:
    from pfgd_cli.io.problems.problem_file import Loaded
    from pfgd_cli.model.problem import ProblemData


@click.command(epilog=flags.example("pfgd info survey.yaml"))
@click.argument("problem", type=flags.FILE)
@flags.overrides
@flags.relax
@flags.sampling
@click.option("-v", "--verbose", is_flag=True, help=f"List every row of each constraint, not the first {ITEMS_SHOWN}.")
@click.option("--files", is_flag=True, help="Only list the files that the problem reads, for a Makefile.")
@click.option("--json", "as_json", is_flag=True, help="Print the same as one line of JSON.")
@click.option("--method", type=click.Choice(METHODS), help="Plan for this method.")
@click.option("--kkt", type=click.Choice(KKT_SOLVERS), help="Plan for this linear system.")
def info(
    problem: str, overrides: tuple[str, ...], relax: bool, verbose: bool, files: bool, as_json: bool, **options: Any
) -> None:
    """Validate a problem, and show what it is made of.

    Prints its sizes, terms, sets and coefficient ranges, the plan by which it would be solved, and each constraint's
    targets beside its present totals.
    """
    loaded = flags.read_problem(problem, relax, overrides)
    if files:
        print_result(f"{path}\n" for path in dict.fromkeys(loaded.inputs))
        return
    from pfgd_cli.model.problem import data_of
    from pfgd_cli.solver import engine

    data = data_of(loaded.problem)
    try:
        plan = engine.describe(loaded.problem, **options)
    except InputError as error:
        raise loaded.locate(error) from None
    if as_json:
        from pfgd_cli.io.files.records import json_line

        print_result([json_line(_facts(data, loaded) | plan)])
        return
    lines = [f"{printable(loaded.problem.name)}: {'minimize' if data.sign > 0 else 'maximize'}"]
    lines += aligned([*_sizes(data), *_costs(data), *_plan(plan)], "<<", "  ")
    if loaded.constraints:
        lines += _constraints(data, loaded, None if verbose else ITEMS_SHOWN)
    print_result(f"{line}\n" for line in lines)


def _facts(data: ProblemData, loaded: Loaded) -> dict[str, Any]:
    from pfgd_cli.app import overview

    def kinds(lower: Any, upper: Any, words: Sequence[str]) -> dict[str, int]:
        return {"count": len(lower)} | dict(zip(words, map(int, overview.side_counts(lower, upper)), strict=True))

    return {
        "problem": loaded.problem.name,
        "sense": "minimize" if data.sign > 0 else "maximize",
        "variables": kinds(data.lower, data.upper, ("fixed", "boxed", "one_sided", "free")),
        "rows": kinds(data.row_lower, data.row_upper, ("equal", "ranged", "one_sided", "free")),
        "nonzeros": int(overview.nonzeros(data)),
        "ranges": {name: [float(least), float(greatest)] for name, least, greatest in overview.magnitudes(data)},
        **_cost_lists(data),
        "parts": len(data.parts.names) if data.parts else 0,
        "constraints": {name: len(rows) for name, rows in loaded.constraints},
    }


def _sizes(data: ProblemData) -> Iterator[tuple[str, str]]:
    from pfgd_cli.app import overview

    def kinds(lower: Any, upper: Any, words: Sequence[str]) -> str:
        counts = zip(overview.side_counts(lower, upper), words, strict=True)
        return ", ".join(f"{count:,} {word}" for count, word in counts if count) or "none"

    m, n = data.A.shape
    if data.parts:
        names = data.parts.names
        yield "parts", f"{len(names):,}: " + ", ".join(names[:ITEMS_SHOWN]) + ", …" * (len(names) > ITEMS_SHOWN)
    yield "variables", f"{n:,}: " + kinds(data.lower, data.upper, ("fixed", "boxed", "one-sided", "free"))
    yield "rows", f"{m:,}: " + kinds(data.row_lower, data.row_upper, ("equal", "ranged", "one-sided", "free"))
    if m:
        count = overview.nonzeros(data)
        storage = "sparse" if hasattr(data.A, "nnz") else "dense"
        yield "A", f"{counted(count, 'nonzero')} ({100 * count / m / n:.3g}%), stored {storage}"
    for i, (name, least, greatest) in enumerate(overview.magnitudes(data)):
        yield "" if i else "ranges", f"{name:<10} {least:.3g}" + (f" to {greatest:.3g}" if greatest > least else "")


def _cost_lists(data: ProblemData) -> dict[str, list[str]]:
    import numpy as np

    from pfgd_cli.model.sets import BLOCK_TERMS
    from pfgd_cli.support.arrays import count

    def on_blocks(blocks: Any) -> str:
        low, high = (blocks.sizes.min(), blocks.sizes.max()) if len(blocks.sizes) else (0, 0)
        size = f"{low:,} to {high:,}" if high > low else f"{low:,}"
        return f"{blocks.type} on {counted(len(blocks.sizes), 'block')} of {size}"

    terms = [f"{term.type} on {counted(count(index), 'variable')}" for index, term in data.terms]
    terms += [on_blocks(blocks) for blocks in data.blocks if blocks.type in BLOCK_TERMS]
    if penalized := int(np.count_nonzero(np.broadcast_to(data.gamma, len(data.lower)))):
        terms.append(f"gamma on {counted(penalized, 'variable')}")
    sets = [on_blocks(blocks) for blocks in data.blocks if blocks.type not in BLOCK_TERMS]
    misfits = [f"{term.type} on {counted(count(index), 'row')}" for index, term in data.misfit_terms]
    misfits += map(on_blocks, data.misfit_blocks)
    return {"terms": terms, "sets": sets, "misfit": misfits}


def _costs(data: ProblemData) -> Iterator[tuple[str, str]]:
    for title, items in _cost_lists(data).items():
        items = items or ["none"] * (title == "terms")
        shown = items[:ITEMS_SHOWN] + [f"and {len(items) - ITEMS_SHOWN:,} more"] * (len(items) > ITEMS_SHOWN)
        yield from (("" if i else title, item) for i, item in enumerate(shown))


def _plan(plan: dict[str, Any]) -> Iterator[tuple[str, str]]:
    keys = ["blocks", "local_rows", "linking_rows", *["linking_columns"] * bool(plan["linking_columns"])]
    yield "structure", ", ".join(counted(plan[key], key.replace("_", " ").removesuffix("s")) for key in keys)
    if plan["presolve"]:
        yield "presolve", ", ".join(plan["presolve"])
    for number_of_stage, stage in enumerate(plan["plan"]):
        name = stage["method"] + f" ({stage['phase']})" * (stage["phase"] != stage["method"])
        yield "then" if number_of_stage else "method", f"{name}: {stage['reason']}"
        system = f"kkt {stage['kkt']}" + f" ({stage['factorization']})" * bool(stage["factorization"])
        cost = f"about {stage['seconds']:.2g} s and {stage['bytes'] / 1e6:,.0f} MB"
        yield "", f"{system}; {cost}" if stage["kkt"] else cost


def _constraints(data: ProblemData, loaded: Loaded, most: int | None) -> Iterator[str]:
    from pfgd_cli.app.overview import present_values, soft_rows
    from pfgd_cli.kernels.elementwise import ratio

    present, soft = present_values(data), soft_rows(data)
    totals = None if present is None else data.A @ present
    for name, rows in loaded.constraints:
        shown = rows[:most]
        columns = {"row": [str(data.rows.name(i)) for i in shown]}
        if name in loaded.shares:
            shares, sums = loaded.shares[name]
            columns["target"] = [f"{share:.2%}" for share in shares[:most]]
            if present is not None:
                parts = sums @ present
                columns["present"] = [f"{share:.2%}" for share in ratio(parts, parts.sum())[:most]]
        else:
            columns["target"] = [_target(data.row_lower[i], data.row_upper[i]) for i in shown]
            if totals is not None:
                columns["present"] = [_amount(totals[i]) for i in shown]
        yield f"\nconstraint {printable(name)}: {counted(len(rows), 'row')}" + ", with a misfit" * int(soft[rows].any())
        yield from aligned([list(columns), *zip(*columns.values(), strict=True)], "<>>"[: len(columns)], "  ")
        if left := len(rows) - len(shown):
            yield f"  and {left:,} more; -v lists them"


def _target(lower: float, upper: float) -> str:
    if lower == upper:
        return _amount(lower)
    if lower > float("-inf") and upper < float("inf"):
        return f"{_amount(lower)} to {_amount(upper)}"
    return f">= {_amount(lower)}" if lower > float("-inf") else f"<= {_amount(upper)}"


def _amount(value: float) -> str:
    return number(value, ",.0f" if 1e6 <= abs(value) < 1e15 else ",.7g")

"""How solves ended: in words on standard error, and as an exit code."""

import shutil
import signal
import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

from pfgd_cli.app.digest import Digest
from pfgd_cli.app.interruption import PIPE_CLOSED, Interruption
from pfgd_cli.app.job import Report
from pfgd_cli.app.streams import printable, say
from pfgd_cli.cli.text import ITEMS_SHOWN, aligned, colored, complain, counted, duration, number, on_terminal
from pfgd_cli.model.result import ResultData

# In the order in which they decide the exit code of a batch.
_EXIT_CODES = {
    "invalid_input": 2,
    "numerical_error": 1,
    "infeasible": 3,
    "unbounded": 4,
    "iteration_limit": 5,
    "time_limit": 5,
}


def exit_code(statuses: Sequence[str], interruption: Interruption) -> int:
    if "interrupted" in statuses or interruption.number == PIPE_CLOSED:
        return 128 + (interruption.number or signal.SIGTERM)
    return next((code for status, code in _EXIT_CODES.items() if status in statuses), 0)


def tell_failure(label: str, report: Report, verbose: bool) -> None:
    """One line on a result that is not optimal."""
    result = report.result
    if verbose and report.traceback:
        say(printable(report.traceback, lines=True))
    if result.status == "invalid_input":
        complain("error", result.message)
    elif result.status != "optimal":
        parts = [_remarks(report), report.solution and f"wrote {report.solution}"]
        details = "; ".join(filter(None, parts))
        say(f"{printable(label)}: {colored(result.status, 'red')}" + (f": {printable(details)}" if details else ""))


def tell_summary(report: Report) -> None:
    result = report.result
    color = "green" if result.status == "optimal" else "red"
    effort = f"{counted(result.iterations, 'iteration')} of {result.method}, {duration(result.seconds['solve'])}"
    lines = [f"{printable(result.problem)}: {colored(result.status, color)} after {effort}"]
    if result.objective is not None:
        accuracy = f"gap {number(result.gap, '.1e')}, residual {number(result.residual, '.1e')}"
        lines += _item("objective", f"{number(result.objective, '.10g')}  ({accuracy})")
    lines += _figure_lines(result, report.shared)
    if report.digest:
        lines += _digest_lines(report.digest)
    if remarks := _remarks(report):
        lines += _item("note", remarks)
    if files := [path for path in (report.solution, report.trace) if path]:
        lines += _item("unchanged" if report.is_unchanged else "wrote", ", ".join(files))
    say("\n".join(lines))


def _remarks(report: Report) -> str:
    return "" if report.result.message == report.result.status else report.result.message


def _item(title: str, text: str) -> list[str]:
    """Only a terminal gets its lines broken: in a log, a sentence stays where grep finds it."""
    start, text = f"  {title:<11}", printable(text)
    if not on_terminal():
        return [start + text]
    width = max(shutil.get_terminal_size().columns - len(start), 20)
    parts = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
    return [(" " * len(start) if i else start) + part for i, part in enumerate(parts)]


def _figure_lines(result: ResultData, shared: dict[str, float] | None) -> list[str]:
    lines = []
    titled = {"shared": shared, "parts": result.parts, "terms": result.terms, "set prices": result.set_prices}
    for title, figures in titled.items():
        if figures:
            shown = [f"{name} {_figure(value)}" for name, value in list(figures.items())[:ITEMS_SHOWN]]
            left = len(figures) - len(shown)
            lines += _item(title, ", ".join(shown) + f", and {left:,} more" * bool(left))
    if weights := result.weights:
        size, effect = number(weights["effective_size"], ",.1f"), number(weights["design_effect"], ".4g")
        ratios = " to ".join(number(weights[key], ".4g") for key in ("least_ratio", "greatest_ratio"))
        lines += _item("weights", f"effective size {size}, design effect {effect}, ratios {ratios}")
    return lines


def _figure(value: Any) -> str:
    """The prices of several blocks go by their range."""
    if not isinstance(value, list):
        return number(value)
    known = [price for price in value if price is not None]
    return f"{number(min(known, default=None))} to {number(max(known, default=None))}"


def _digest_lines(digest: Digest) -> list[str]:
    places = f"{digest.at_lower:,} on a lower bound, {digest.at_upper:,} on an upper, {digest.at_zero:,} at zero"
    lines = _item("variables", f"{digest.variables:,}: {places}")
    kinds = [
        digest.equalities and counted(digest.equalities, "equality", "equalities"),
        digest.inequalities
        and f"{digest.binding:,} of {counted(digest.inequalities, 'inequality', 'inequalities')} binding",
        digest.soft and f"{digest.soft:,} with a misfit",
    ]
    if rows := ", ".join(kind for kind in kinds if kind):
        cut = len(digest.dearest) < digest.equalities + digest.binding
        lines += _item("rows", rows + ("; the largest prices:" if cut else ""))
    table = [
        (name if isinstance(name, str) else f"row {name}", relation, number(side), "price", number(price))
        for name, relation, side, price in digest.dearest
    ]
    return lines + (aligned(table, "<>><>", " " * 13) if table else [])


def tell_table(labels: Sequence[str], reports: Sequence[Report]) -> None:
    """The end of a batch."""
    results = [report.result for report in reports]
    rows = [("problem", "status", "objective", "iterations", "time")] + [
        (
            label,
            result.status,
            number(result.objective, ".8g"),
            f"{result.iterations:,}",
            "unchanged" if report.is_unchanged else duration(result.seconds["solve"]),
        )
        for label, result, report in zip(labels, results, reports, strict=True)
    ]
    counts = Counter(result.status for result in results)
    say("\n".join([*aligned(rows, "<<>>>"), ", ".join(f"{count} {status}" for status, count in counts.items())]))

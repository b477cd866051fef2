"""The public `Result`, and `solve`, which gives one."""

from collections.abc import Callable
from typing import Any

from pfgd_cli.api import display
from pfgd_cli.api.problem import Problem
from pfgd_cli.model.problem import data_of
from pfgd_cli.model.result import ResultData, layout_of
from pfgd_cli.solver.engine import solving

SUMMARY_FIGURES = {"objective": ".10g", "gap": ".2g", "residual": ".2g", "iterations": "d", "method": ""}


class Result(ResultData):
    """The verdict and the point. A number that is not known is None, and so is an array when there is no point."""

    def to_frame(self) -> Any:
        """x and z as a pandas frame: beside the lines of the problem's table, or else beside the names."""
        from pfgd_cli.io.tables.frames.results import solution_frame  # Arrow takes 30 MB

        lines = layout_of(self)[1]
        if parts := getattr(lines, "parts", None):
            return _by_part(solution_frame(self, None), parts.variables, "variable")
        return solution_frame(self, lines)

    def rows_frame(self) -> Any:
        """Each row's name, activity, sides and y as a pandas frame, with its constraint and group if it has them."""
        from pfgd_cli.io.tables.frames.results import rows_frame

        sides, lines = layout_of(self)
        if parts := getattr(lines, "parts", None):
            return _by_part(rows_frame(self, sides, None), parts.rows, "row")
        return rows_frame(self, sides, lines)

    def _figures(self) -> dict[str, str]:
        known = {name: value for name in SUMMARY_FIGURES if (value := getattr(self, name)) is not None}
        return {name: format(value, SUMMARY_FIGURES[name]) for name, value in known.items()}

    def __repr__(self) -> str:
        figures = "".join(f", {name} {text}" for name, text in self._figures().items())
        reason = f"; {self.message}" if self.status != "optimal" and self.message else ""
        return f"<Result of {self.problem!r}: {self.status}{figures}{reason}>"

    def _repr_html_(self) -> str:
        facts = self._figures() | {"seconds": f"{self.seconds['solve']:.3g}"}
        for name in ("terms", "set_prices", "weights"):
            if figures := getattr(self, name):
                facts[name] = ", ".join(f"{word} {display.number(value)}" for word, value in figures.items())
        if self.message:
            facts["message"] = self.message
        return (
            display.html_facts(f"{self.problem}: {self.status}", facts)
            + display.html_columns("variable", self.variable_names, {"x": self.x, "z": self.z})
            + display.html_columns("row", self.row_names, {"activity": self.row_activity, "y": self.y})
        )


def _by_part(frame: Any, names: Any, noun: str) -> Any:
    """The columns of the joined files. They stay texts, since the parts 1.1 and 1.10 are not one."""
    frame.insert(1, "part", names.parts()[: len(frame)])
    frame.insert(2, noun, names.bare[: len(frame)])
    return frame


def solve(
    problem: Problem,
    *,
    warm_start: Result | None = None,
    on_iteration: Callable[[dict[str, Any]], None] | None = None,
    stop: Callable[[], bool] | None = None,
    **options: Any,
) -> Result:
    """Solve a problem. `options` are the keys of `solver:`, and override the problem's.

    `on_iteration` gets each record of the trace. Once `stop()` is true, the best point so far is returned as
    `interrupted`. Nothing is printed.
    """
    found = solving.solve(problem, warm_start=warm_start, on_iteration=on_iteration, stop=stop, **options)
    result = object.__new__(Result)
    vars(result).update(vars(found))
    if (data := data_of(problem)).parts:
        data.parts.complete(result, data, result.x)
    return result

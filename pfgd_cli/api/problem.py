"""The public `Problem`, from keys or from a file."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

from pfgd_cli.api import display
from pfgd_cli.io.files.sources import forget_pipes
from pfgd_cli.io.parts.keys import PARTS_KEYS, sample_settings
from pfgd_cli.io.parts.sources import has_parts
from pfgd_cli.io.problems.problem_file import ProblemFile
from pfgd_cli.io.tables.frames.reading import read_changes, read_keys
from pfgd_cli.model.entries import entries_of
from pfgd_cli.model.problem import ValidProblem, data_of, keys_of, with_plain_keys


class Problem(ValidProblem):
    """minimize Σ f(x) + Σ gamma |x| + constant, over bounds, local sets and the rows of A.

    It takes the keys of a problem file, with NumPy and SciPy arrays, labelled ones, and frames in the place of files.
    It raises `InputError` for any that is wrong. Arrays are not copied, so leave them unchanged. Only `name` and
    `shape` are public attributes.
    """

    def __init__(self, **keys: Any) -> None:
        if has_parts(keys):
            from pfgd_cli.io.parts.from_python import joined_problem

            joined = joined_problem(keys)
            super().__init__(joined._keys, joined._recipe, joined._data)
        else:
            super().__init__(*read_keys({name: node for name, node in keys.items() if name not in PARTS_KEYS}))
        for doubt in self._data.doubts:
            warnings.warn(doubt, stacklevel=2)

    def replace(self, **keys: Any) -> "Problem":
        """A problem with these keys changed; None removes one. It shares all that does not depend on them.

        `b` and `row_bounds` take each other's place. Of a problem with parts, the keys are those of the flat problem,
        but the sides may be those of just the shared rows.
        """
        if self._data.parts or has_parts(keys):
            from pfgd_cli.io.parts.from_python import flat_changes

            keys = flat_changes(keys, self)
        other = with_plain_keys(self, *read_changes(keys, self._keys, self.shape, self._recipe))
        if self._data.parts and not other._data.parts:  # and so its results are no longer told by part
            other._recipe.lines = other._data.table_lines = None
        for doubt in other._data.doubts:
            if doubt not in self._data.doubts:
                warnings.warn(doubt, stacklevel=2)
        return other

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}: {'; '.join(f'{name} {text}' for name, text in self._facts().items())}>"

    def _repr_html_(self) -> str:
        data = self._data
        variables = display.html_columns("variable", data.variables.names, {"lower": data.lower, "upper": data.upper})
        rows = display.html_columns("row", data.rows.names, {"lower": data.row_lower, "upper": data.row_upper})
        return display.html_facts(self.name, self._facts()) + variables + rows

    def _facts(self) -> dict[str, str]:
        def types(name: str) -> list[str]:
            kinds = (node["type"] for node, _ in entries_of(self._keys, name))
            return list(dict.fromkeys(kind if isinstance(kind, str) else type(kind).__name__ for kind in kinds))

        costs = [*types("f"), *["gamma"] * bool(self._data.gamma.any())]
        facts = {
            self._keys.get("sense", "minimize"): " + ".join(costs) or "0",
            "misfit": ", ".join(types("misfit")),
            "sets": ", ".join(types("sets")),
            "parts": f"{len(self._data.parts.names):,}" if self._data.parts else "",
            "size": f"{display.counted(self.shape[0], 'row')} × {display.counted(self.shape[1], 'variable')}",
        }
        return {name: text for name, text in facts.items() if text}


def load(
    path: str | os.PathLike[str],
    *,
    relax: bool = False,
    overrides: Sequence[str] = (),
    sample: int | None = None,
    seed: int | None = None,
) -> Problem:
    """The problem in a YAML, JSON, HDF5, LP, MPS, QPS or SMPS file; "-" is standard input.

    `relax` drops an LP or MPS file's integer marks, and `overrides` are texts such as "gamma=0.5". `sample` is the
    number of scenarios to draw from a stochastic program, by the `seed`. Raises `InputError`.
    """
    forget_pipes()
    settings = [*([overrides] if isinstance(overrides, str) else overrides), *sample_settings(sample, seed)]
    loaded = ProblemFile(path, relax).read(settings)
    for warning in loaded.warnings:
        warnings.warn(warning, stacklevel=2)
    problem = Problem.__new__(Problem)
    ValidProblem.__init__(problem, keys_of(loaded.problem), loaded.recipe, data_of(loaded.problem))
    return problem

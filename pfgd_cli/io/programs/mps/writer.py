"""A linear or quadratic problem as a file in the free MPS format."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.io.programs.common import distinct_names
from pfgd_cli.io.programs.mps.program import Program
from pfgd_cli.model.problem import ValidProblem

NO_LIMIT = 1e30
_NOT_IN_A_NAME = re.compile(r"[\s\0-\x1f\x7f]|^(?=[$*]|'?MARKER'?$|$)")


def write_mps(problem: ValidProblem, path: Path) -> list[str]:
    """Returns a remark on each way in which the file differs from the problem."""
    program = Program(problem)
    columns = _legal(program.variable_names, program.remarks)
    *rows, objective = distinct_names([*_legal(program.row_names, program.remarks), "objective"])
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f"NAME {_NOT_IN_A_NAME.sub('_', problem.name)}\n")
        file.write("OBJSENSE\n    MAX\n" if program.sign < 0 else "")
        file.writelines(_rows_and_columns(program, objective, rows, columns))
        file.writelines(_bounds(program, columns))
        if (triangle := sp.tril(program.sign * program.Q, format="csc")).nnz:
            file.write("QUADOBJ\n")
            file.writelines(_entries(triangle, columns, columns))
        file.write("ENDATA\n")
    return program.remarks


def _legal(names: list[str], remarks: list[str]) -> list[str]:
    legal = distinct_names([_NOT_IN_A_NAME.sub("_", name) for name in names])
    if changed := [(old, new) for old, new in zip(names, legal, strict=True) if old != new]:
        more = f", and {len(changed) - 1} more names change" if len(changed) > 1 else ""
        remarks.append(f"in MPS, {changed[0][0]!r} is written as {changed[0][1]!r}{more}")
    return legal


def _rows_and_columns(program: Program, objective: str, rows: list[str], columns: list[str]) -> Iterator[str]:
    lower, upper = program.row_lower, program.row_upper
    # A range is stored as one side and a width, so the other side is rounded. That is to be the larger one.
    kinds = np.select([lower == upper, abs(lower) < abs(upper)], ["E", "G"], "L")
    rhs = np.minimum(np.where(kinds == "L", upper, lower), NO_LIMIT)
    widths = upper - lower
    yield f"ROWS\n N  {objective}\n"
    yield from (f" {kind}  {name}\n" for kind, name in zip(kinds.tolist(), rows, strict=True))
    yield "COLUMNS\n"
    cost = program.sign * program.cost + 0.0
    costed = np.flatnonzero((cost != 0) | (np.diff(program.A.indptr) == 0))  # every column must occur
    top = sp.csc_array((cost[costed], (np.zeros_like(costed), costed)), shape=(1, len(columns)))
    yield from _entries(sp.vstack([top, program.A], "csc"), [objective, *rows], columns)
    yield "RHS\n"
    yield from _row_values("RHS", np.append(-program.sign * program.constant, rhs), [objective, *rows])
    if (ranges := np.where(np.isfinite(widths), widths, 0)).any():
        yield "RANGES\n"
        yield from _row_values("RANGE", ranges, rows)


def _entries(matrix: Any, rows: list[str], columns: list[str]) -> Iterator[str]:
    for j, column in enumerate(columns):
        span = slice(matrix.indptr[j], matrix.indptr[j + 1])
        for i, value in zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True):
            yield f"    {column}  {rows[i]}  {value!r}\n"


def _row_values(title: str, values: Any, rows: list[str]) -> Iterator[str]:
    return (f"    {title}  {row}  {value!r}\n" for row, value in zip(rows, values.tolist(), strict=True) if value)


def _bounds(program: Program, columns: list[str]) -> Iterator[str]:
    yield "BOUNDS\n"
    for name, lower, upper in zip(columns, program.lower.tolist(), program.upper.tolist(), strict=True):
        if lower == upper:
            yield f" FX BOUND  {name}  {lower!r}\n"
            continue
        if lower == -np.inf:
            yield f" {'FR' if upper == np.inf else 'MI'} BOUND  {name}\n"
        elif lower:
            yield f" LO BOUND  {name}  {lower!r}\n"
        if upper < np.inf:
            yield f" UP BOUND  {name}  {upper!r}\n"

"""An LP file's sections, put together as the keys of a problem."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.io.problems.documents import Lines
from pfgd_cli.io.programs.common import (
    ONLY_LINEAR,
    RELAX,
    check_unused,
    distinct_names,
    last_bounds,
    quadratic_terms,
    require_uncrossed,
)
from pfgd_cli.io.programs.lp import grammar
from pfgd_cli.io.programs.lp.digit_names import MARK, with_marked_names
from pfgd_cli.io.programs.lp.grammar import Rows
from pfgd_cli.io.programs.lp.names import check_names
from pfgd_cli.io.programs.lp.sections import NAME_LISTS, UNSUPPORTED, Section, split_sections
from pfgd_cli.io.programs.lp.tokens import tokenize
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.values import INFINITE
from pfgd_cli.support.arrays import Array

ROW_SECTIONS = ("constraints", "lazy constraints")
SECTION_OF = {"A": "constraints", "row_bounds": "constraints", "bounds": "bounds"}
HIGHS_BANNER = b"\\ File written by HiGHS"


def read_lp(data: bytes, relax: bool, warnings: list[str]) -> tuple[dict[str, Any], Lines]:
    """The keys of the problem, and the line of the section behind each."""
    sections = split_sections(data)
    by_highs = data.startswith(HIGHS_BANNER)
    try:
        return _read_sections(sections, by_highs, relax, warnings)
    except InputError:
        if not by_highs or (marked := with_marked_names(sections)) is None:
            raise
    return _read_sections(marked, by_highs, relax, warnings)


def _read_sections(
    sections: list[Section], by_highs: bool, relax: bool, warnings: list[str]
) -> tuple[dict[str, Any], Lines]:
    first, *others = sections
    columns: dict[bytes, int] = {}
    objective = grammar.read_objective(tokenize(first, columns))
    in_rows = [section for section in others if section.name in ROW_SECTIONS] or [replace(first, body=b"")]
    rows = [grammar.read_rows(tokenize(section, columns)) for section in in_rows]
    used = len(columns)
    lower, upper, bound_lines = _bounds(_other_sections(others, columns), columns, relax)
    if not columns:
        raise InputError("the file has no variables")
    names = np.array(b"\n".join(columns).replace(MARK, b"").decode().split("\n"), object)
    size = len(columns)
    if not by_highs:  # which writes every name as it is, and also the variables that nothing uses
        check_names(columns, [first, *in_rows])
        bounded = lower != 0, upper < INFINITE
        warnings += check_unused(names, np.arange(size) < used, bounded, bound_lines, "add it to the objective times 0")
    half = sp.csc_array(objective.hessian, shape=(size, size))
    cost = np.bincount(objective.columns, objective.costs, size).astype(float)
    keys = {
        "sense": first.name,
        "A": sp.vstack([sp.csc_array(part.entries, shape=(len(part.names), size)) for part in rows], "csc"),
        "row_bounds": _row_sides(rows),
        "bounds": {"lower": lower, "upper": upper},
        "f": [{"type": "linear", "weight": cost}, *quadratic_terms(sp.csc_array(half + half.T))],
        "constant": objective.constant,
        "variable_names": names,
        "row_names": np.array(_row_names(rows, warnings), object),
    }
    lines = {section.name: section.line for section in reversed(others)}
    return keys, {("f",): first.line} | {(key,): lines[name] for key, name in SECTION_OF.items() if name in lines}


def _row_sides(rows: list[Rows]) -> dict[str, Array]:
    lower = np.concatenate([part.lower for part in rows])
    upper = np.concatenate([part.upper for part in rows])
    require_uncrossed(lower, upper, np.concatenate([part.lines for part in rows]), lambda _: "the sides of this row")
    return {"lower": lower, "upper": upper}


def _row_names(rows: list[Rows], warnings: list[str]) -> list[str]:
    """A row without a name is called c1, c2, … by its position."""
    labels = [label and label.decode() for part in rows for label in part.names]
    for label, times in Counter(filter(None, labels)).most_common(1):
        if times > 1:
            warnings.append(f"{times} rows are named {label!r}; all are kept, and the later ones get a number")
    named_first = sorted(range(len(labels)), key=lambda i: not labels[i])
    names = dict(zip(named_first, distinct_names([labels[i] or f"c{i + 1}" for i in named_first]), strict=True))
    return [names[i] for i in range(len(labels))]


def _other_sections(sections: list[Section], columns: dict[bytes, int]) -> list[Section]:
    """The bounds and the lists of names. Within a list, a keyword that is also a variable's name is that variable."""
    kept: list[Section] = []
    for section in sections:
        if kept and kept[-1].name in NAME_LISTS and section.word in columns:
            kept.append(replace(section, name=kept[-1].name, body=section.word + b" " + section.body))
        elif section.name == "end":
            raise InputError("there is more text after End", line=section.line)
        elif section.name in UNSUPPORTED and section.body.strip():
            raise InputError(f"the section {section.name} is not supported: {ONLY_LINEAR}", line=section.line)
        else:
            kept.append(section)
    return [section for section in kept if section.name in ("bounds", *NAME_LISTS)]


def _bounds(sections: list[Section], columns: dict[bytes, int], relax: bool) -> tuple[Array, Array, Array]:
    """The lower ones, the upper ones, and the last line that gives each variable one."""
    given = [grammar.read_bounds(tokenize(section, columns)) for section in sections if section.name == "bounds"]
    lists = [(one.name, _listed(one, columns, relax)) for one in sections if one.name in NAME_LISTS]
    bounds = np.full((2, len(columns)), np.nan)
    last_line = np.zeros(len(columns), int)
    for side, parts in enumerate(zip(*given, strict=True)):
        members, values, lines = map(np.concatenate, zip(*parts, strict=True))
        bounds[side] = last_bounds(len(columns), members, values, lines, np.isfinite(values), partial(_name, columns))
        last_line[members] = np.maximum(last_line[members], lines)
    lower = np.where(np.isnan(bounds[0]), 0.0, bounds[0])
    upper = np.where(np.isnan(bounds[1]), np.inf, bounds[1])
    for kind, members in lists:
        if kind == "binary":
            lower[members] = np.maximum(lower[members], 0)
            upper[members] = np.minimum(upper[members], 1)
        elif kind == "semi-continuous":
            lower[members] = np.minimum(lower[members], 0)
            upper[members] = np.maximum(upper[members], 0)

    def described(j: int) -> str:
        advice = "a lower bound is 0 unless it is given, so " if np.isnan(bounds[0, j]) else ""
        return f"{advice}the bounds of {_name(columns, j)!r}"

    require_uncrossed(lower, upper, last_line, described, ("bounds",))
    return lower, upper, last_line


def _name(columns: dict[bytes, int], column: Any) -> str:
    return list(columns)[column].removeprefix(MARK).decode()


def _listed(section: Section, columns: dict[bytes, int], relax: bool) -> Array:
    tokens = tokenize(section, columns)
    grammar.require_whole(grammar.NAMES, tokens, "the names of variables")
    members = tokens.values.astype(int)
    if len(members) and not relax:
        cause = f"{_name(columns, members[0])!r} is listed here: {RELAX}"
        raise InputError(cause, (section.name,), line=int(tokens.lines[0]))
    return members

"""An MPS file's sections, put together as the keys of a problem."""

import re
from typing import Any

import numpy as np

from pfgd_cli.io.problems.documents import Lines
from pfgd_cli.io.programs.common import ONLY_LINEAR, and_more, check_unused, quadratic_terms
from pfgd_cli.io.programs.mps.cards import UNSUPPORTED, NotFixed, Section, shown, split_sections, unknown_text
from pfgd_cli.io.programs.mps.sections import Model
from pfgd_cli.model.errors import InputError
from pfgd_cli.support.arrays import Array

SAME_AS = {"OBJSENS": "OBJSENSE", "OBJSEN": "OBJSENSE", "QMATRIX": "QUADOBJ", "QSECTION": "QUADOBJ"}
SENSE_COMMENT = re.compile(rb"(?i)\n\*[ \t]*(?:OBJ)?SENSE[ \t]*:[ \t]*(min|max)")  # all that PuLP says of the sense
PULP_4_NUMBER = re.compile(rb"\.\d{12}e-?\d\s")  # 3.000000000000e0, where PuLP 3 ends in e+00
SECTION_OF = {"A": "COLUMNS", "row_bounds": "RHS", "constant": "RHS", "bounds": "BOUNDS", "f": "QUADOBJ"}


def read_mps(data: bytes, relax: bool, warnings: list[str]) -> tuple[dict[str, Any], Lines, Model]:
    """The keys of the problem, the line of the section behind each, and the file's content in its own terms."""
    sections = _by_name(split_sections(data, warnings))
    sense = _sense(sections.get("OBJSENSE"), data, warnings)
    model = Model(relax)
    try:
        keys = _keys(sections, model, fixed=False)
    except InputError as as_free:
        model = Model(relax)
        try:
            keys = _keys(sections, model, fixed=True)
        except NotFixed:
            raise as_free from None
        except InputError as as_fixed:
            raise max(as_free, as_fixed, key=lambda error: error.line or 0) from None
    if sense == "maximize" and "OBJSENSE" not in sections:
        warnings.append(_heed_sense_comment(keys, data))
    remedy = "list it under COLUMNS with a cost of 0"
    warnings += check_unused(keys["variable_names"], model.used, model.bounded, model.bound_lines, remedy)
    warnings += model.warnings
    lines: Lines = {(key,): sections[name].line for key, name in SECTION_OF.items() if name in sections}
    return keys | {"sense": sense}, lines, model


def _by_name(sections: list[Section]) -> dict[str, Section]:
    found: dict[str, Section] = {}
    for section in sections:
        name = SAME_AS.get(section.name, section.name)
        if name in UNSUPPORTED and section.body.strip():
            raise InputError(f"the section {name} is not supported: {ONLY_LINEAR}", line=section.line)
        if name in found and name != "NAME":
            raise InputError(
                f"a second {section.name} section; the first is on line {found[name].line}", line=section.line
            )
        if name == "NAME" and (text := section.body.strip()):
            line = section.line + section.body.count(b"\n", 0, section.body.index(text))
            raise unknown_text(text, line)
        found[name] = section
    for name in ("ROWS", "COLUMNS"):
        if name not in found:
            raise InputError(f"the section {name} is missing")
    return found


def _keys(sections: dict[str, Section], model: Model, fixed: bool) -> dict[str, Any]:
    def cards(name: str) -> Any:
        return sections.get(name, Section(name, b"", b"", 0)).cards(fixed)

    model.read_rows(cards("ROWS"))
    model.read_rows(cards("LAZYCONS"))
    for piece in sections["COLUMNS"].pieces(fixed):
        model.read_columns(piece)
    rhs = model.sides = model.row_values(cards("RHS"))
    rhs[np.isnan(rhs)] = 0
    model.ranges = model.row_values(cards("RANGES"))
    row_lower, row_upper = row_sides(model.row_types, rhs, model.ranges)
    listed = len(model.columns)
    kept = model.row_types != "N"
    lower, upper = model.bounds(cards("BOUNDS"), [row_lower[kept], row_upper[kept]])
    matrix = model.matrix()
    names = _names(model.columns)
    model.used = np.arange(len(names)) < listed
    objective = model.objective = _objective_row(sections, model)
    terms = [] if objective is None else [{"type": "linear", "weight": matrix[[objective]].toarray()[0]}]
    if "QUADOBJ" in sections:
        section = sections["QUADOBJ"]
        if section.title and model.rows.get(section.title) != objective:
            raise InputError(f"quadratic rows are not supported: {shown(section.title)!r}", line=section.line)
        Q = model.hessian(section.cards(fixed))
        model.used |= np.diff(Q.indptr) > 0
        terms += quadratic_terms(Q)
    if spare := [shown(name) for name, row in model.rows.items() if not kept[row] and row != objective]:
        model.warnings.append(f"the N row {spare[0]!r} is not the objective, and is left out{and_more(len(spare) - 1)}")
    return {
        "A": matrix[np.flatnonzero(kept)],
        "row_bounds": {"lower": row_lower[kept], "upper": row_upper[kept]},
        "bounds": {"lower": lower, "upper": upper},
        "f": terms,
        "constant": 0.0 if objective is None else 0.0 - float(rhs[objective]),
        "variable_names": names,
        "row_names": _names(model.rows)[kept],
    }


def _names(known: dict[bytes, int]) -> Array:
    return np.array(shown(b"\n".join(known)).split("\n") if known else [], object)


def _word(section: Section) -> bytes:
    return b" ".join((section.title + section.body).split())


def _sense(section: Section | None, data: bytes, warnings: list[str]) -> str:
    comment = SENSE_COMMENT.search(b"\n" + data)
    hinted = "maximize" if comment and comment[1].lower() == b"max" else "minimize"
    if section is None:
        return hinted
    word = shown(_word(section)).upper()
    if word not in ("MIN", "MINIMIZE", "MINIMISE", "MAX", "MAXIMIZE", "MAXIMISE"):
        raise InputError(f"expected MIN or MAX, found {word[:40]!r}", ("OBJSENSE",), line=section.line)
    sense = "maximize" if word.startswith("MAX") else "minimize"
    if comment and sense != hinted:
        warnings.append(f"OBJSENSE says {sense}, and counts; the comment *SENSE says {hinted}")
    return sense


def _heed_sense_comment(keys: dict[str, Any], data: bytes) -> str:
    """Under the same comment, PuLP 3 writes a maximum's costs as they are, and PuLP 4 writes their negatives."""
    warning = "the objective is maximized, as the comment *SENSE says"
    if not PULP_4_NUMBER.search(data):
        return f"{warning}; other programs minimize this file"
    for term in keys["f"]:
        term["weight"] = 0.0 - term.get("weight", 1.0)
    keys["constant"] = 0.0 - keys["constant"]
    return f"{warning}; the file looks like PuLP 4's, which negates the costs, so they are turned back"


def _objective_row(sections: dict[str, Section], model: Model) -> int | None:
    free = np.flatnonzero(model.row_types == "N")
    if section := sections.get("OBJNAME"):
        if (row := model.rows.get(_word(section), -1)) not in free:
            raise InputError(f"there is no N row {shown(_word(section))[:40]!r}", ("OBJNAME",), line=section.line)
        return row
    return int(free[0]) if len(free) else None


def row_sides(types: Array, rhs: Array, ranges: Array) -> tuple[Array, Array]:
    width = np.where(np.isnan(ranges), np.where(types == "E", 0.0, np.inf), abs(ranges))
    downward = (types == "L") | (types == "E") & (ranges < 0)
    with np.errstate(invalid="ignore"):
        below, above = np.where(np.isinf(width), -np.inf, rhs - width), np.where(np.isinf(width), np.inf, rhs + width)
    return np.where(downward, below, rhs), np.where(downward, rhs, above)

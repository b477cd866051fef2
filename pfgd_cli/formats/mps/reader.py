"""An MPS file's sections, put together as the keys of a problem."""

from typing import Any

import numpy as np

from pfgd_cli.arrays import Array, compact
from pfgd_cli.formats.documents import Lines
from pfgd_cli.formats.mps.cards import UNSUPPORTED, NotFixed, Section, shown, split_sections
from pfgd_cli.formats.mps.sections import Model
from pfgd_cli.model.errors import InputError

SAME_AS = {"OBJSENS": "OBJSENSE", "QMATRIX": "QUADOBJ", "QSECTION": "QUADOBJ"}
SECTION_OF = {"A": "COLUMNS", "row_bounds": "RHS", "constant": "RHS", "bounds": "BOUNDS", "f": "QUADOBJ"}


def read_mps(data: bytes, relax: bool, warnings: list[str]) -> tuple[dict[str, Any], Lines]:
    """The keys of the problem, and the line of the section behind each."""
    sections = _by_name(split_sections(data))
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
    warnings += model.warnings
    return keys, {(key,): sections[name].line for key, name in SECTION_OF.items() if name in sections}


def _by_name(sections: list[Section]) -> dict[str, Section]:
    found: dict[str, Section] = {}
    for section in sections:
        name = SAME_AS.get(section.name, section.name)
        if name in UNSUPPORTED and section.body.strip():
            cause = f"the section {name} is not supported: only linear rows and a quadratic objective are"
            raise InputError(cause, line=section.line)
        if name in found and name != "NAME":
            raise InputError(
                f"a second {section.name} section; the first is on line {found[name].line}", line=section.line
            )
        found[name] = section
    for name in ("ROWS", "COLUMNS"):
        if name not in found:
            raise InputError(f"the section {name} is missing")
    return found


def _keys(sections: dict[str, Section], model: Model, fixed: bool) -> dict[str, Any]:
    def cards(name: str) -> Any:
        return sections.get(name, Section(name, b"", b"", 0)).cards(fixed)

    model.read_rows(cards("ROWS"))
    for piece in sections["COLUMNS"].pieces(fixed):
        model.read_columns(piece)
    matrix = model.matrix()
    rhs = model.row_values(cards("RHS"))
    rhs[np.isnan(rhs)] = 0
    row_lower, row_upper = _row_sides(model.row_types, rhs, model.row_values(cards("RANGES")))
    lower, upper = model.bounds(cards("BOUNDS"))
    objective, kept = _objective_row(sections, model), model.row_types != "N"
    terms = [] if objective is None else [{"type": "linear", "weight": matrix[[objective]].toarray()[0]}]
    if "QUADOBJ" in sections:
        section = sections["QUADOBJ"]
        if section.title and model.rows.get(section.title) != objective:
            raise InputError(f"quadratic rows are not supported: {shown(section.title)!r}", line=section.line)
        terms += _quadratic_terms(model.hessian(section.cards(fixed)))
    return {
        "sense": _sense(sections.get("OBJSENSE")),
        "A": matrix[np.flatnonzero(kept)],
        "row_bounds": {"lower": row_lower[kept], "upper": row_upper[kept]},
        "bounds": {"lower": lower, "upper": upper},
        "f": terms,
        "constant": 0.0 if objective is None else 0.0 - float(rhs[objective]),
        "variable_names": _names(model.columns),
        "row_names": _names(model.rows)[kept],
    }


def _names(known: dict[bytes, int]) -> Array:
    return np.array(shown(b"\n".join(known)).split("\n") if known else [], object)


def _word(section: Section) -> bytes:
    return b" ".join((section.title + section.body).split())


def _sense(section: Section | None) -> str:
    word = shown(_word(section)).upper() if section else "MIN"
    if section and word not in ("MIN", "MINIMIZE", "MINIMISE", "MAX", "MAXIMIZE", "MAXIMISE"):
        raise InputError(f"expected MIN or MAX, found {word[:40]!r}", ("OBJSENSE",), line=section.line)
    return "maximize" if word.startswith("MAX") else "minimize"


def _objective_row(sections: dict[str, Section], model: Model) -> int | None:
    free = np.flatnonzero(model.row_types == "N")
    if section := sections.get("OBJNAME"):
        if (row := model.rows.get(_word(section), -1)) not in free:
            raise InputError(f"there is no N row {shown(_word(section))[:40]!r}", ("OBJNAME",), line=section.line)
        return row
    return int(free[0]) if len(free) else None


def _row_sides(types: Array, rhs: Array, ranges: Array) -> tuple[Array, Array]:
    width = np.where(np.isnan(ranges), np.where(types == "E", 0.0, np.inf), abs(ranges))
    downward = (types == "L") | (types == "E") & (ranges < 0)
    with np.errstate(invalid="ignore"):
        below, above = np.where(np.isinf(width), -np.inf, rhs - width), np.where(np.isinf(width), np.inf, rhs + width)
    return np.where(downward, below, rhs), np.where(downward, rhs, above)


def _quadratic_terms(Q: Any) -> list[dict[str, Any]]:
    """A scalar term for the variables that only meet themselves, and a block for each group that meets."""
    Q.eliminate_zeros()
    diagonal = Q.diagonal()
    coupled = np.diff(Q.indptr) > (diagonal != 0)
    terms: list[dict[str, Any]] = []
    if len(alone := np.flatnonzero(~coupled & (diagonal != 0))):
        terms.append({"type": "quadratic", "variables": _picked(alone), "weight": diagonal[alone]})
    if coupled.any():
        from scipy.sparse.csgraph import connected_components

        members = np.flatnonzero(coupled)
        _, block = connected_components(Q[:, members][members], directed=False)
        members = members[np.argsort(block, kind="stable")]
        blocks = {"variables": _picked(members), "block_sizes": np.bincount(block), "Q": Q[:, members][members]}
        terms.append({"type": "quadratic_form", **blocks})
    return terms


def _picked(positions: Array) -> Any:
    index = compact(positions)
    return {"start": index.start, "stop": index.stop} if isinstance(index, slice) else index

"""The JSON Schema of a problem file, built from the tables of keys that validation uses."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from pfgd_cli.io.files.sources import CONES_VERSION
from pfgd_cli.io.parts.keys import LISTED_PART_KEYS, SCENARIO_TABLE_KEYS
from pfgd_cli.io.problems.problem_file import FILE_KEYS
from pfgd_cli.io.problems.references import REFERENCE_KEYS
from pfgd_cli.io.tables.compiler import keys as table_keys
from pfgd_cli.model.options import Options
from pfgd_cli.model.problem import SENSES
from pfgd_cli.model.sets import BLOCK_KEYS, BLOCK_MISFITS, BLOCK_TERMS, SETS
from pfgd_cli.model.terms import MISFITS, SCALAR_TERMS
from pfgd_cli.model.values import INLINE_SPARSE_KEYS

Schema = dict[str, Any]

# YAML readers differ on whether 1e-6, inf and NO are numbers, flags or text, so the schema takes each reading.
NUMBER_AS_TEXT = r"^[-+−]?((\d+\.?\d*|\.\d+)([eE][-+−]?\d+)?|\.?([iI]nf(inity)?|INF))$"
WORD: Schema = {"type": ["string", "number", "boolean"]}
FLAG: Schema = {"enum": [True, False, "yes", "no", "on", "off"]}
INDEX: Schema = {"type": "integer", "minimum": 0}


def _ref(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _any(*choices: Schema) -> Schema:
    return {"anyOf": list(choices)}


def _list(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _one_or_list(item: Schema) -> Schema:
    return {"if": {"type": "array"}, "then": {"items": item}, "else": item}


def _told(text: str, schema: Schema) -> Schema:
    return {"description": text, **({"allOf": [schema]} if "$ref" in schema else schema)}


def _object(names: Iterable[str], required: Iterable[str] = (), **special: Schema) -> Schema:
    """A mapping with just these keys. A key means the same wherever it stands, unless it is `special` here."""
    properties = {name: special.get(name) or MEANINGS.get(name, _ref("array")) for name in names}
    return {"type": "object", "properties": properties, "required": list(required), "additionalProperties": False}


_TARGET = _any(_ref("array"), {"type": "object", "additionalProperties": _ref("target")})
_DERIVED = _told("More columns, each an expression in the others.", {"type": "object", "additionalProperties": WORD})
_NAMES = _any(_list(WORD), _ref("reference"))
MEANINGS: dict[str, Schema] = {
    "$schema": {"type": "string"},
    "format_version": {"type": "integer", "minimum": 1, "maximum": CONES_VERSION},
    "name": WORD,
    "sense": _told("With maximize the terms must be concave.", {"enum": list(SENSES)}),
    "A": _told("The matrix of the rows.", _ref("array")),
    "b": _told("The right-hand side of Ax = b.", _ref("array")),
    "row_bounds": _told("The sides of lower ≤ Ax ≤ upper, in place of b.", _ref("sides")),
    "bounds": _told("The variables' bounds; a side left out is infinite.", _ref("sides")),
    "gamma": _told("The weight of the penalty on |x|.", _ref("array")),
    "constant": _told("Added to the objective.", _any(_ref("number"), _ref("reference"))),
    "f": _told("The terms of the objective.", _one_or_list(_ref("term"))),
    "sets": _told("Local sets on blocks of variables.", _one_or_list(_ref("set"))),
    "misfit": _told("A cost or a ball on Ax − b, in place of Ax = b.", _one_or_list(_ref("misfit"))),
    "variable_names": _NAMES,
    "row_names": _NAMES,
    "solver": _told("Options; flags override them.", _ref("solver")),
    "table": _told("A variable for each line of a table.", _ref("table")),
    "constraints": _told("A row for each group of the table's lines.", _one_or_list(_ref("constraint"))),
    "parts": _told("Problems whose weighted objectives are added: a list, or one with a table.", _ref("parts")),
    "shared_variables": _told("Names or patterns, of which all parts use one copy.", _one_or_list(WORD)),
    "shared_rows": _told("Names or patterns. The parts' rows of each name are added up.", _one_or_list(WORD)),
    "problem": _told("A problem's file, or its keys.", {"if": {"type": "object"}, "then": {"$ref": "#"}, "else": WORD}),
    "scenarios": _told("A table with a line for each part.", _any(WORD, _ref("scenarios"))),
    "variables": _told("Indices, names, {start, stop} or {where}; by default all.", _ref("pick")),
    "block_size": {"type": "integer", "minimum": 1},
    "except": _one_or_list(WORD),
    "norm": {"enum": [1, 2]},
    "parameters": {"type": "object", "additionalProperties": _ref("array")},
    "where": {"type": "object", "additionalProperties": _one_or_list(_any(WORD, {"type": "null"}))},
    "default": _ref("number"),
    "decimal": {"enum": list(table_keys.DECIMALS)},
    "dates": {"enum": list(table_keys.DATE_ORDERS)},
    "totals": {"enum": list(table_keys.TOTALS)},
    "unmatched": {"enum": list(table_keys.UNMATCHED)},
    "header_lines": {"type": "integer", "minimum": 1},
    "missing": {"enum": list(table_keys.MISSINGS)},
    "count": {"enum": list(table_keys.COUNTS)},
    "first": {"enum": list(table_keys.LAG_FIRSTS)},
    "sum": _list(_ref("part")),
    **{name: _ref(name) for name in ("wide", "for_each", "lag")},
    **dict.fromkeys(("start", "stop"), INDEX),
    **dict.fromkeys(("at_most", "transpose", "labels", "intercept", "by_position", "header"), FLAG),
    **dict.fromkeys(("file", "dataset", "sheet", "encoding", "column", "expr", "columns_to", "values_to"), WORD),
    **dict.fromkeys(("classes", "baseline"), WORD),
    **dict.fromkeys(("names", "key", "group_by", "id", "variable_by", "order"), _one_or_list(WORD)),
}


def problem_schema() -> Schema:
    """Draft 7, which editors know best. Sizes, names and curvature are beyond a schema; `pfgd info` checks those."""
    targets = dict.fromkeys(("equals", "lower", "upper", "shares"), _TARGET)
    definitions = {
        "number": {"type": ["number", "string"], "pattern": NUMBER_AS_TEXT},
        "array": _any(_ref("number"), {"type": "null"}, _list(_ref("array")), _ref("reference")),
        "reference": _any(
            _object(REFERENCE_KEYS, ["file"]),
            _object((*INLINE_SPARSE_KEYS, "transpose"), INLINE_SPARSE_KEYS),
            _object(table_keys.COLUMN_KEYS, ["column"]),
            _object(table_keys.EXPR_KEYS, ["expr"]),
            _object(table_keys.FILE_COLUMN_KEYS, ["file", "column"]),
            _object(table_keys.DESIGN_KEYS, ["file"], columns=_one_or_list(WORD)),
            _object(table_keys.LABELLED_KEYS, ["file", "labels"]),
        ),
        "target": _any(_ref("number"), {"type": "null"}, {"type": "object", "additionalProperties": _ref("target")}),
        "sides": _object(("lower", "upper")),
        "pick": _any(WORD, _NAMES, _object(("start", "stop")), _object(table_keys.PICK_KEYS, ["where"])),
        "term": _typed(SCALAR_TERMS | BLOCK_TERMS, "variables"),
        "set": _typed(SETS, "variables"),
        "misfit": _typed({**SCALAR_TERMS, **MISFITS, **BLOCK_MISFITS}, "rows"),
        "solver": _solver(),
        "table": _object(table_keys.TABLE_KEYS, ["file"], columns=_DERIVED),
        "parts": {
            "if": {"type": "array"},
            "then": {"items": _object(LISTED_PART_KEYS, ["problem"], weight=_ref("number")), "minItems": 1},
            "else": _object(SCENARIO_TABLE_KEYS, SCENARIO_TABLE_KEYS),
        },
        "scenarios": _object(table_keys.READING_KEYS, ["file"]),
        "wide": _object(table_keys.WIDE_KEYS),
        "for_each": _object(table_keys.FOR_EACH_KEYS, ["file", "column"]),
        "lag": _object(table_keys.LAG_KEYS, ["column"]),
        "part": _object(table_keys.PART_KEYS),
        "constraint": _object(table_keys.CONSTRAINT_KEYS, (), **targets),
    }
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "pfgd problem"}
    return head | _object(FILE_KEYS) | {"definitions": definitions}


def _typed(kinds: dict[str, Any], picker: str) -> Schema:
    """A mapping whose `type` decides its other keys."""
    cases = []
    for name, kind in kinds.items():
        if isinstance(kind.parameters, dict):
            names = list(kind.parameters)
            required = [key for key, default in kind.parameters.items() if default is None and key != "parameters"]
        else:
            names = [*BLOCK_KEYS, *kind.parameters]
            required = [key for key in names if key in ("A", "Q", "exponent") and name != "ball"]
        keys = _object(("type", "name", picker, *names), required, type={"const": name}, rows=_ref("pick"))
        cases.append({"if": {"properties": {"type": {"const": name}}, "required": ["type"]}, "then": keys})
    return {"type": "object", "properties": {"type": {"enum": list(kinds)}}, "required": ["type"], "allOf": cases}


def _solver() -> Schema:
    by_kind = {bool: FLAG, int: _ref("number"), float: _ref("number")}
    options = {}
    for option in fields(Options):
        kind = option.metadata["kind"]
        options[option.name] = _told(option.metadata["help"], by_kind.get(kind) or {"enum": list(kind)})
    return _object(options, (), **options)

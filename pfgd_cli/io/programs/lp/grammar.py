"""What the objective, the rows and the bounds of an LP file say."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pfgd_cli.io.programs.common import ONLY_LINEAR
from pfgd_cli.io.programs.lp.tokens import FREE, LABEL, NAME, STRAY, Tokens
from pfgd_cli.support.arrays import Array

_SUM = rb"(?:[-+]*+%(term)b(?:[-+]++%(term)b)*+)?"
_TERM = rb"(?:[nN]?v|[nN])"
_PRODUCTS = rb"\[" + _SUM % {b"term": rb"[nN]?v(?:\^[nN]|\*v)"} + rb"\](?:/[nN])?"
OBJECTIVE = re.compile(b":?" + _SUM % {b"term": rb"(?:%b|%b)" % (_TERM, _PRODUCTS)})
ROW_START = re.compile(rb":?(?:[-+]*+([nN])([<>=])(?![-+]*+N))?(" + _SUM % {b"term": _TERM} + b")")
ROW = re.compile(ROW_START.pattern + rb"([<>=])[-+]*+N")
BOUNDS = re.compile(rb"(?:[-+]*+[nN][<>=]v(?:[<>=][-+]*+[nN])?|v[<>=][-+]*+[nN]|vf)*+")
NAMES = re.compile(rb"v*+")
LESS, GREATER, EQUAL = b"<>="
NO_RANGE = "a range takes <= twice, or >= twice"
Entries = tuple[Array, tuple[Array, Array]]  # values, rows and columns, as SciPy takes them. Those at one place add up


@dataclass
class Objective:
    columns: Array
    costs: Array
    hessian: Entries  # either triangle; Q is the sum of it and its transpose
    constant: float


@dataclass
class Rows:
    entries: Entries
    lower: Array
    upper: Array
    names: list[bytes | None]
    lines: Array


class Sides(NamedTuple):
    """The lower or the upper bounds, in the order in which they are given."""

    columns: Array
    values: Array
    lines: Array


def require_whole(grammar: re.Pattern[bytes], tokens: Tokens, expected: str) -> None:
    found = grammar.match(tokens.letters)
    if (end := found.end() if found else 0) < len(tokens.kinds):
        _refuse_stray_words(tokens)
        raise tokens.error(end, f"expected {expected}")


def _refuse_stray_words(tokens: Tokens) -> None:
    if (at := tokens.letters.find(STRAY)) >= 0:
        raise tokens.error(at, "expected a number with a decimal point, or a name that starts with a letter")


def _coefficients(tokens: Tokens, names: Array, is_factor: Array) -> Array:
    """The signed number before each name."""
    before = np.maximum(names - 1, 0)
    values = np.where(is_factor[before], tokens.signed(before), tokens.signs[names])
    tokens.refuse(names[np.isinf(values)], "a coefficient must be finite")
    return values


def _constants(tokens: Tokens, is_in_sum: Array) -> Array:
    """The places of the numbers that multiply nothing."""
    numbers = np.flatnonzero(tokens.is_number & is_in_sum)
    places = numbers[tokens.at(numbers + 1) != NAME]
    tokens.refuse(places[np.isinf(tokens.values[places])], "a constant must be finite; inf cannot name a variable")
    return places


def read_objective(tokens: Tokens) -> Objective:
    if len(tokens.labels) > 1 and b"multi-objectives" in tokens.section.body[:100].lower():
        raise tokens.error(0, "several objectives are not supported")
    require_whole(OBJECTIVE, tokens, "terms joined by + or -, with products inside [ ] / 2, and then Subject To")
    kinds = tokens.kinds
    opening, closing, squares = (np.flatnonzero(kinds == kind) for kind in b"[]^")
    tokens.refuse(squares[tokens.values[squares + 1] != 2], "the only power is 2")
    divisors = np.where(tokens.at(closing + 1) == ord("/"), tokens.values.take(closing + 2, mode="clip"), 1)
    tokens.refuse(closing[(divisors != 1) & (divisors != 2)], "expected / 2 after the bracket")
    is_inside = np.logical_xor.accumulate((kinds == ord("[")) | (kinds == ord("]")))
    names = np.flatnonzero(kinds == NAME)
    linear = names[~is_inside[names]]
    left = names[np.isin(tokens.at(names + 1), tuple(b"^*"))]
    right = np.where(kinds[left + 1] == ord("^"), left, left + 2)
    bracket = np.searchsorted(opening, left) - 1
    products = _coefficients(tokens, left, tokens.is_number) * (tokens.signs[opening] / divisors)[bracket]
    is_divisor = tokens.at(np.arange(len(kinds)) - 1) == ord("/")
    return Objective(
        _columns(tokens, linear),
        _coefficients(tokens, linear, tokens.is_number),
        (products, (_columns(tokens, left), _columns(tokens, right))),
        float(tokens.signed(_constants(tokens, ~is_inside & ~is_divisor)).sum()),
    )


def _columns(tokens: Tokens, names: Array) -> Array:
    return tokens.values[names].astype(np.int32)


def read_rows(tokens: Tokens) -> Rows:
    """A row is `name: sum <= number`, and a range has `number <=` before its sum as well."""
    letters = tokens.letters
    spans = []
    start = 0
    while start < len(letters):
        if not (row := ROW.match(letters, start)):
            raise _row_error(tokens, start)
        spans.append((start, row.start(1), row.start(4), row.end() - 1))
        start = row.end()
    starts, lefts, relations, rights = np.array(spans, np.int64).reshape(-1, 4).T
    is_range = lefts >= 0
    lefts = lefts[is_range]
    relation = tokens.kinds[relations]
    tokens.refuse(lefts[(tokens.kinds[lefts + 1] != relation[is_range]) | (relation[is_range] == EQUAL)], NO_RANGE)
    is_in_sum = np.ones(len(letters), bool)
    is_in_sum[lefts] = is_in_sum[rights] = False

    names = np.flatnonzero(tokens.kinds == NAME)
    coefficients = _coefficients(tokens, names, tokens.is_number & is_in_sum)
    entries = coefficients, (np.searchsorted(rights, names).astype(np.int32), _columns(tokens, names))
    constants = _constants(tokens, is_in_sum)
    shift = np.bincount(np.searchsorted(rights, constants), tokens.signed(constants), len(rights))
    near = tokens.signed(rights)
    far = np.select([relation == LESS, relation == GREATER], [-np.inf, np.inf], near)
    far[is_range] = tokens.signed(lefts)
    lower = np.where(relation == LESS, far, near) - shift
    upper = np.where(relation == LESS, near, far) - shift
    labels = iter(tokens.labels)
    row_names = [next(labels) if named else None for named in (tokens.kinds[starts] == LABEL).tolist()]
    return Rows(entries, lower, upper, row_names, tokens.lines[starts])


def _row_error(tokens: Tokens, start: int) -> Exception:
    _refuse_stray_words(tokens)
    found = ROW_START.match(tokens.letters, start)
    end = found.end() if found else start
    rest = tokens.letters[end : end + 20]
    if re.match(rb"[-+]*[nN]?[\[^*]", rest):
        return tokens.error(end, f"quadratic rows are not supported: {ONLY_LINEAR}")
    if re.match(rb"=[nN]<?->", rest):
        return tokens.error(end, f"indicator constraints are not supported: {ONLY_LINEAR}")
    if re.match(rb"[<>=]", rest):
        return tokens.error(end, "expected one number after the relation, and then the end of the line")
    return tokens.error(end - (rest[:1] in (b"", b":")), "expected +, -, <=, >= or =")


def read_bounds(tokens: Tokens) -> tuple[Sides, Sides]:
    require_whole(BOUNDS, tokens, "a bound such as x <= 4, 0 <= x <= 4 or x free")
    names = np.flatnonzero(tokens.kinds == NAME)
    before, after = tokens.at(names - 1), tokens.at(names + 1)
    numbers = np.flatnonzero(tokens.is_number)
    given = np.append(tokens.signed(numbers), np.nan)
    following = np.searchsorted(numbers, names)
    left, right = given[following - 1], given[following]
    twice = np.isin(before, (LESS, GREATER, EQUAL)) & np.isin(after, (LESS, GREATER, EQUAL))
    tokens.refuse(names[twice & ((before != after) | (before == EQUAL))], NO_RANGE)

    def sides(from_left: int, from_right: int, free: float) -> Sides:
        cases = [np.isin(before, (from_left, EQUAL)), np.isin(after, (from_right, EQUAL)), after == FREE]
        values = np.select(cases, [left, right, free], np.nan)
        kept = ~np.isnan(values)
        return Sides(_columns(tokens, names[kept]), values[kept], tokens.lines[names[kept]])

    return sides(LESS, GREATER, -np.inf), sides(GREATER, LESS, np.inf)

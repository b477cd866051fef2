"""YAML and JSON text as a tree whose scalars are still as typed, with the line of each key."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import yaml

from pfgd_cli.io.files.sources import MAX_DEPTH
from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.model.values import BareName

Lines = dict[Key, int]
PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
NULLS = frozenset(("", "~", "null", "Null", "NULL"))
ALIAS_ALLOWANCE, ALIAS_FACTOR = 1_000_000, 20  # aliases may repeat this many values, plus a multiple of those written
TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map"))}
TOO_DEEP = f"lists and mappings are nested more than {MAX_DEPTH} deep"
_QUOTED_OR_GAP = (
    r"""(?m)("(?:[^"\\]|\\[\s\S])*"|'[^'\n]*'|#.*)|(?:^|(?<=[:,-]))[ \xa0]+|(?<![ \xa0])[ \xa0]+(?=#|\r?$)"""
)


class FlowList(list):
    """A list, with the first place where a comma stands between digits, as a decimal comma would."""

    tight: str | None = None
    padded: str | None = None  # the same before a leading zero, as in 1,000
    spaced = False  # whether some other comma has a space after it


def parse(text: str, is_json: bool = False) -> tuple[Any, Callable[[], Lines]]:
    """The tree, and what gives its lines. JSON is tried first, since its reader is many times faster than YAML's."""
    if is_json and text.strip() or text.lstrip().startswith("{"):
        try:
            return _parse_json(text), lambda: _json_lines(text)
        except InputError:
            if is_json:
                raise
    tree, lines = parse_yaml(text)
    return tree, lambda: lines


def parse_yaml(text: str) -> tuple[Any, Lines]:
    """Unquoted scalars come as `BareName`, quoted ones as `str`."""
    if "\xa0" in text:  # no-break spaces, pasted from a web page
        text = re.sub(_QUOTED_OR_GAP, lambda found: found[1] or " " * len(found[0]), text)
    return _Builder(text).document()


def _parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_unrepeated)
    except json.JSONDecodeError as error:
        found = text[error.pos : error.pos + 20].split("\n")[0].strip()
        at = f"at {found!r}" if found else "at the end of the line"
        raise InputError(f"not valid JSON: {error.msg.removesuffix(' at')} {at}", line=error.lineno) from None
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except InputError:
        parse_yaml(text)  # finds the same repeated key, and knows its line
        raise
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None


def _json_lines(text: str) -> Lines:
    """JSON is YAML too, which is much slower to read but has the lines. So this waits for an error."""
    with suppress(InputError):
        return parse_yaml(text)[1]
    return {}


def _unrepeated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = {}
    for name, value in pairs:
        if name in mapping:
            raise InputError(f"the key {name!r} is repeated")
        mapping[name] = value
    return mapping


def is_null(node: Any) -> bool:
    return node is None or isinstance(node, BareName) and node in NULLS


class _Builder:
    """Builds from the parser's events, since PyYAML's own composer has no limit on depth or aliases."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.events: Iterator[Any] = yaml.parse(text, PARSER)
        self.lines: Lines = {}
        self.anchors: dict[str, tuple[Any, int]] = {}  # each with its number of values
        self.written = self.repeated = 0

    def document(self) -> tuple[Any, Lines]:
        tree = None
        try:
            for event in self.events:
                if isinstance(event, yaml.NodeEvent) and not is_null(node := self.node(event, ())):
                    if tree is not None:
                        raise _at(event, "a second YAML document starts here; a file holds one problem")
                    tree = node
        except yaml.MarkedYAMLError as error:
            raise self.syntax_error(error) from None
        except (yaml.YAMLError, UnicodeError):
            odd = yaml.reader.Reader.NON_PRINTABLE.search(self.text)
            line = self.text.count("\n", 0, odd.start()) + 1 if odd else None
            raise InputError("not a YAML or JSON text: it holds a control character", line=line) from None
        return tree, self.lines

    def syntax_error(self, error: Any) -> InputError:
        cause, line = f"not valid YAML: {error.problem}", error.problem_mark.line + 1
        if error.context and error.context_mark and error.context_mark.line + 1 != line:
            cause += f" ({error.context} that starts on line {error.context_mark.line + 1})"
        typed = "".join(self.text.split("\n", line)[line - 1 : line])
        if re.match(r"[ -]*\t", typed):
            return InputError("YAML cannot be indented with a tab; indent with spaces", line=line)
        shown = typed.strip()
        return InputError(cause + (f", in {shown[:60]!r}" if shown else ""), line=line)

    def node(self, event: Any, key: Key) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event, key)
        if event.tag not in TAGS:
            raise _at(event, f"the tag {event.tag} is not supported; write plain numbers, lists and mappings", key)
        if len(key) > MAX_DEPTH:
            raise _at(event, TOO_DEEP)
        before = self.written + self.repeated
        self.written += 1
        node: Any
        if isinstance(event, yaml.ScalarEvent):
            quoted = event.style or (event.tag or "").endswith("str")
            node = event.value if quoted else BareName(event.value)
        else:
            self.lines.setdefault(key, event.start_mark.line + 1)
            node = self.sequence(key) if isinstance(event, yaml.SequenceStartEvent) else self.mapping(key)
        if event.anchor:
            self.anchors[event.anchor] = node, self.written + self.repeated - before
        return node

    def alias(self, event: Any, key: Key) -> Any:
        if event.anchor not in self.anchors:
            raise _at(event, f"the alias *{event.anchor} has no finished anchor &{event.anchor} before it", key)
        node, size = self.anchors[event.anchor]
        self.repeated += size
        if self.repeated > (limit := ALIAS_ALLOWANCE + ALIAS_FACTOR * self.written):
            raise _at(event, f"aliases repeat more than {limit:,} values; put the arrays in a data file", key)
        return node

    def sequence(self, key: Key) -> FlowList:
        items = FlowList()
        last: Any = None
        for event in self.events:
            if type(event) is yaml.ScalarEvent and not (event.style or event.anchor or event.tag):
                items.append(BareName(event.value))
                self.written += 1
                start: Any = event.start_mark
                if last is not None and last.end_mark.line == start.line:
                    if start.column > last.end_mark.column + 1:
                        items.spaced = True
                    elif pair := _one_number(last, event):
                        items.tight = items.tight or pair
                        if event.value[0] == "0" and event.value[1:2].isdigit():
                            items.padded = items.padded or pair
                last = event
            elif isinstance(event, yaml.SequenceEndEvent):
                break
            else:
                items.append(self.node(event, (*key, len(items))))
                last = None
        return items

    def mapping(self, key: Key) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        last = None
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            name, value_event = self.node(event, (*key, "?")), next(self.events)
            if not isinstance(name, str):
                raise _at(event, "a key must be a word, not a list or mapping", key)
            here = (*key, str(name))
            if name in own:
                raise _at(event, f"the key {name!r} is repeated; it is also on line {self.lines[here]}", here)
            self.lines[here] = event.start_mark.line + 1
            value = self.node(value_event, here)
            if value == "" and isinstance(event, yaml.ScalarEvent) and last and (pair := _one_number(last, event)):
                raise _at(event, comma_advice(pair), key)
            if name == "<<" and isinstance(name, BareName):
                for part in value if isinstance(value, list) else [value]:
                    if not isinstance(part, dict):
                        raise _at(event, "<< merges a mapping, or a list of mappings", key)
                    merged = part | merged
            else:
                own[str(name)] = value
            last = value_event if isinstance(value_event, yaml.ScalarEvent) else None
        return merged | own


def _one_number(left: Any, right: Any) -> str | None:
    """Two scalars as one text, if they could be the halves of a number with a comma in it."""
    if right.value[:1].isdigit() and left.value.lstrip("+-−").isdigit():
        return f"{left.value},{right.value}"
    return None


def comma_advice(text: str) -> str:
    return f"write {text} with a decimal point and no thousands separator, or put a space after a comma that separates"


def _at(event: Any, cause: str, key: Key = ()) -> InputError:
    return InputError(cause, key[:6], line=event.start_mark.line + 1)

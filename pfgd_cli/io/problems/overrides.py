"""`--set KEY=VALUE`. A key is replaced in the file's tree; an array's entry once the array and the names are known."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pfgd_cli.io.parts.keys import PARTS_KEYS
from pfgd_cli.io.problems.documents import is_null, parse_yaml
from pfgd_cli.io.problems.entries import set_entry
from pfgd_cli.io.problems.scalars import NAME_KEYS
from pfgd_cli.io.tables.compiler.keys import TOP_KEYS
from pfgd_cli.model.errors import InputError, Key, check_keys, suggestion
from pfgd_cli.model.problem import KEYS
from pfgd_cli.model.values import BareName

_STEP = re.compile(r"""\.?\[\s*(?:"([^"]*)"|'([^']*)'|([^\]"']+?))\s*\]|(?:^|\.)(?:"([^"]*)"|([^.\[\]="]+))""")
LISTS = ("f", "sets", "misfit", "constraints", "sum", "parts")  # keys that take one mapping or a list of them
MAPPINGS = ("bounds", "row_bounds", "solver", "parameters", "table", "wide", "for_each", "where", "lag", "shares")
ARRAY_KEYS = (
    *("file", "dataset", "transpose", "sheet", "column", "expr", "key", "default", "labels", "by_position"),
    *("shape", "rows", "columns", "values", "start", "stop", "where", "encoding", "header", "decimal", "dates"),
    *("except", "intercept"),
)
TARGETS = {"equals": ("b",), "lower": ("row_bounds", "lower"), "upper": ("row_bounds", "upper")}


@dataclass
class Setting:
    text: str
    steps: list[str]  # an unquoted step is a BareName
    value: Any
    key: Key = ()  # where it landed
    entry: Sequence[str] = ()  # the steps within the array at `key`


def parse_setting(text: str) -> Setting:
    steps: list[str] = []
    at = 0
    while match := _STEP.match(text, at):
        step = match[match.lastindex or 0]
        steps.append(BareName(step.strip()) if match.lastindex in (3, 5) else step)
        at = match.end()
    _, equals, value = text[at:].partition("=")
    if not steps or not equals or not text[at:].lstrip().startswith("=") or not value.strip():
        raise InputError(f'--set {text}: expected KEY=VALUE, such as gamma=0.5 or bounds.upper["BRK.B"]=0.1')
    try:
        return Setting(text, steps, parse_yaml(value.strip())[0])
    except InputError as error:
        raise InputError(f"--set {text}: {error.cause}") from None


class Overrides:
    def __init__(self, settings: Sequence[str | Setting] = ()) -> None:
        self.settings = [
            parse_setting(one) if isinstance(one, str) else Setting(one.text, one.steps, one.value) for one in settings
        ]

    def replace_keys(self, tree: dict[str, Any]) -> dict[str, Any]:
        for i, setting in enumerate(self.settings):
            try:
                tree = _replaced(tree, setting.steps, (), setting)
            except InputError as error:
                raise InputError(f"--set {setting.text}: {error}") from None
            if not setting.entry:
                for earlier in self.settings[:i]:
                    if earlier.key[: len(setting.key)] == setting.key:
                        earlier.key = earlier.entry = ()
        return tree

    def replace_entries(self, keys: dict[str, Any]) -> dict[str, Any]:
        for setting in self.settings:
            if setting.entry:
                keys = set_entry(keys, setting.key, setting.entry, setting.value)
        return keys

    def behind(self, key: Key) -> str | None:
        """The setting that gave what an error is about."""
        for setting in reversed(self.settings):
            shared = min(len(key), len(setting.key))
            if shared and key[:shared] == setting.key[:shared] and len(key) >= len(setting.key) - 1:
                return setting.text
        return None


def _replaced(node: Any, steps: Sequence[str], key: Key, setting: Setting) -> Any:
    """The node with the setting in it. It is a copy, since a YAML alias may share the original."""
    if not steps:
        setting.key = key
        return setting.value
    step, rest = steps[0], steps[1:]
    role = key[-1] if key and key[-2:-1] != ("parameters",) else None
    if role in LISTS and isinstance(node, list):
        if len(node) == 1 and not step.isdecimal() and not _named(node, step) and (not rest or step in node[0]):
            return [_replaced(node[0], steps, (*key, 0), setting)]
        at = position_in(node, step, key, adding=not rest)
        return [*node[:at], _replaced(node[at] if at < len(node) else None, rest, (*key, at), setting), *node[at + 1 :]]
    if role in LISTS and isinstance(node, dict) and step.isdecimal() | (bool(rest) and bool(_named([node], step))):
        if position_in([node], step, key, adding=not rest):
            return _replaced([node], steps, key, setting)
        return _replaced(node, rest, key, setting)
    if role in LISTS and is_null(node) and step.isdecimal():
        return _replaced([], steps, key, setting)
    is_mapping = role in LISTS or role in MAPPINGS or isinstance(role, int) or key == ("table", "columns")
    if not key or is_mapping or _has_key(node, step, key):
        if not is_null(node) and not isinstance(node, dict):
            raise InputError(f"is not a mapping, so it has no key {step!r}", key)
        if key == ("row_bounds",) and is_null(node) and len(rest) == 1:  # one side of a row that b gives
            setting.key, setting.entry = (*key, str(step)), rest
            return node
        members = {} if is_null(node) else node
        if (
            key[:1] == ("constraints",)
            and step in TARGETS
            and len(rest) == 1
            and not _is_table(members.get(step), rest)
        ):
            setting.key, setting.entry = TARGETS[step], [f"{members.get('name')}[{rest[0]}]"]
            return node
        child = _replaced(members.get(step), rest, (*key, str(step)), setting)
        return node if setting.entry else members | {str(step): child}
    check_keys({key[0]: node}, (*KEYS, *TOP_KEYS, *PARTS_KEYS), ())
    if key[0] in ("name", "sense", "solver", "table", "constraints", *NAME_KEYS, *PARTS_KEYS):
        raise InputError(f"has no part {step!r} that can be set; set the whole key", key)
    setting.key, setting.entry = key, steps
    return node


def _has_key(node: Any, step: str, key: Key) -> bool:
    """Whether a step leads to a key of a reference or of a mapping of targets, and not to an entry of an array."""
    if not isinstance(node, dict):
        return False
    return key[0] == "constraints" or isinstance(step, BareName) and step in ARRAY_KEYS


def _is_table(target: Any, rest: Sequence[str]) -> bool:
    """Whether a constraint's target is a mapping that takes the next step as a key."""
    return isinstance(target, dict) and ("file" not in target or rest[0] in ARRAY_KEYS)


def _labels(items: list[Any]) -> list[Any]:
    return [item.get("name", item.get("type")) if isinstance(item, dict) else None for item in items]


def _named(items: list[Any], step: str) -> list[int]:
    """The members with this name or, if there are none, of this type."""
    for label in ("name", "type"):
        words = (item.get(label) if isinstance(item, dict) else None for item in items)
        if found := [i for i, word in enumerate(words) if isinstance(word, str) and word == step]:
            return found
    return []


def position_in(items: list[Any], step: str, key: Key, adding: bool) -> int:
    """The member that goes by a name, a type or an index."""
    if len(found := _named(items, step)) == 1:
        return found[0]
    if found:
        raise InputError(f"{len(found)} entries are {step!r}; pick one by its index, such as {found[0]}", key)
    if not step.isdecimal():
        raise InputError(f"has no entry {step!r}{suggestion(step, filter(None, _labels(items)))}", key)
    if len(step) > 9 or int(step) >= len(items) + adding:
        raise InputError(f"index {step} is outside its {len(items)} entries (0-based)", key)
    return int(step)

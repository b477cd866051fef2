"""The places in a tree of mappings and lists."""

from collections.abc import Iterator
from typing import Any

from pfgd_cli.model.errors import Key


def at(node: Any, key: Key) -> Any:
    """None if there is nothing."""
    for step in key:
        if isinstance(node, list) and isinstance(step, int):
            node = node[step] if step < len(node) else None
        else:
            node = node.get(step) if isinstance(node, dict) else None
    return node


def mappings(tree: Any) -> Iterator[tuple[dict[str, Any], Key]]:
    """Each mapping with its key, in the order in which they are written."""
    waiting: list[tuple[Any, Key]] = [(tree, ())]
    while waiting:
        node, key = waiting.pop()
        if isinstance(node, dict):
            yield node, key
            waiting += [(node[name], (*key, name)) for name in reversed(node) if isinstance(node[name], dict | list)]
        elif isinstance(node, list) and dict in set(map(type, node)):
            waiting += [(node[i], (*key, i)) for i in reversed(range(len(node)))]


def replaced(node: Any, key: Key, value: Any) -> Any:
    """The tree with a value at the key. The given one is not changed."""
    if not key:
        return value
    copy = {} if node is None else node.copy()
    copy[key[0]] = replaced(at(node, key[:1]), key[1:], value)
    return copy

"""Problems from tables: `table`, `constraints` and references to columns, compiled to plain `Problem` keys."""

from typing import Any

from pfgd_cli.io.problems.trees import mappings
from pfgd_cli.io.tables.compiler.keys import DESIGN_CHOICES


def uses_tables(tree: dict[str, Any]) -> bool:
    """Whether the raw tree of a problem file needs `Tables`."""
    references = (is_table_reference(node) or "where" in node for node, _ in mappings(tree))
    return "table" in tree or "constraints" in tree or is_design(tree.get("A")) or any(references)


def is_table_reference(node: Any) -> bool:
    """Whether a node reads a column, arithmetic on columns, or a labelled matrix."""
    if not isinstance(node, dict) or "type" in node:
        return False
    return "column" in node or "expr" in node or "file" in node and ("labels" in node or "key" in node)


def is_design(node: Any) -> bool:
    """Whether a node makes a matrix of a table's columns."""
    return isinstance(node, dict) and "file" in node and any(name in node for name in DESIGN_CHOICES)

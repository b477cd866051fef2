"""From a problem file's tree with tables in it to plain `Problem` keys."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from pfgd_cli.io.problems.entries import FAR
from pfgd_cli.io.problems.references import References
from pfgd_cli.io.results.joined import TableLines
from pfgd_cli.io.tables.cells.column import Column
from pfgd_cli.io.tables.cells.sheet import find
from pfgd_cli.io.tables.compiler import is_design, is_table_reference, nodes, positional
from pfgd_cli.io.tables.compiler.constraints import Rows, read_constraints
from pfgd_cli.io.tables.compiler.design import Design
from pfgd_cli.io.tables.compiler.keys import COLUMN_KEYS, PICK_KEYS, TOP_KEYS
from pfgd_cli.io.tables.compiler.library import Library
from pfgd_cli.io.tables.compiler.references import FileColumn, Labelled, on_lines
from pfgd_cli.io.tables.compiler.table import Table
from pfgd_cli.io.tables.labels import matching
from pfgd_cli.model import values
from pfgd_cli.model.errors import InputError, Key, check_keys
from pfgd_cli.model.formulas.expressions import SMOOTH, parse
from pfgd_cli.model.problem import ROW_SIDES
from pfgd_cli.model.sets import BLOCK_TERMS
from pfgd_cli.model.values import Axis
from pfgd_cli.support.arrays import Array, expand
from pfgd_cli.support.memo import Memo

PER_BLOCK = {"ball": "radius", "simplex": "total", "power_cone": "exponent"} | dict.fromkeys(BLOCK_TERMS, "weight")


class Tables:
    """Compiles one tree. `references` reads the files that are not tables, and lists all inputs and warnings.

    Trees that share a `memo`, and those references, share the work that they have in common.
    """

    def __init__(self, tree: dict[str, Any], references: References, memo: Memo) -> None:
        self._memo = memo
        self._references = references
        self._filled = references.resolve_all
        self._tree = {name: node for name, node in tree.items() if node is not None}
        self._library = memo.get(
            "library", None, partial(Library, references.folder, references.inputs, references.warnings)
        )
        self._design: Design | None = None
        self._intercepts = 0
        self.lines: TableLines | None = None
        self._has_table = "table" in self._tree
        self.name_columns: dict[str, list[str]] | None = None
        self.constraints: list[tuple[str, range]] = []
        self.shares: dict[str, tuple[Any, Any]] = {}

    def compile(self) -> dict[str, Any]:
        """The keys of the `Problem`."""
        self._first_labels: dict[str, Column] = {}  # of the files that are read line by line, for rows and variables
        self._keys = keys = {name: node for name, node in self._tree.items() if name not in TOP_KEYS}
        self._table = Table(0, self._library)
        if self._has_table:
            self._table = Table.read(self._tree["table"], self._library, _column_names(self._tree), self._memo)
        self._read_design()
        self._read_names()
        self._read_matrix()
        for name in ("b", "row_bounds"):
            keys[name] = self._filled(keys.get(name), (name,), partial(self._for_rows, keys.get("row_names"), None))
        self._match_labels(*ROW_SIDES)
        for name in ("bounds", "gamma", "constant"):
            keys[name] = self._filled(keys.get(name), (name,), self._for_all_variables)
        if self._design and self._intercepts:
            keys |= self._design.sparing_intercepts(keys["gamma"], keys["bounds"])
        for name in ("f", "sets"):
            keys[name] = _mapped(keys.get(name), (name,), self._on_variables)
        if "constraints" in self._tree and not self._table.count:
            raise InputError("constraints need a `table`", ("constraints",))
        built = read_constraints(self._tree.get("constraints"), self._table)
        if built:
            self._append(built)
        elif self._has_table and keys.get("A") is None:
            keys["A"] = sp.csc_array((0, self._table.count))
        if self._has_table:
            inputs = self._table, self._table.variable, built
            self.lines = self._memo.get("lines", inputs, partial(self._lines, built))
        keys["misfit"] = _mapped(keys.get("misfit"), ("misfit",), self._on_rows)
        for rows, (_, span) in zip(built, self.constraints, strict=True):
            own = [misfit | {"rows": {"start": span.start, "stop": span.stop}} for misfit in rows.misfits]
            if own:
                keys["misfit"] = [node for node, _ in nodes.members(keys["misfit"], ())] + own
        self._keys = self._references.resolve_all({name: node for name, node in keys.items() if node is not None})
        self._match_labels(*self._tree.keys() - {"A", *ROW_SIDES})
        return self._keys

    def _lines(self, built: list[Rows]) -> TableLines:
        groups = [(name, span, rows.keys) for rows, (name, span) in zip(built, self.constraints, strict=True)]
        table = self._table
        return TableLines(table.own_columns, table.variable, groups, table.frame, table.frame_rows)

    def _match_labels(self, *names: str) -> None:
        """Those of A and its sides come before constraints add rows of their own."""
        self._keys.update(self._references.labelled(self._keys, {name: self._tree.get(name) for name in names}))

    def _check_order(self, given: FileColumn, noun: str, picked: Array | None) -> None:
        if given.by_position:
            return
        names = _names(self._keys.get(f"{noun}_names"), (f"{noun}_names",)) or self._first_labels.get(noun)
        if names is not None:
            positional.require_same_order(
                given.sheet, names if len(names) == len(given.column) else names.take(picked), given.key
            )
        elif picked is None and (labels := positional.labels_of(given.sheet)):
            self._first_labels[noun] = labels[-1]

    def _read_design(self) -> None:
        keys = self._keys
        if not is_design(keys.get("A")):
            return
        if clash := self._tree.keys() & {"table", "variable_names"}:
            raise InputError("the columns of A already give the variables and their names", (min(clash),))
        self._design = self._memo.get("design", keys["A"], partial(Design, keys["A"], self._library))
        keys["A"] = self._design.matrix
        keys["variable_names"] = self._design.names
        self._intercepts = self._design.intercepts
        if self._design.classes:
            keys |= self._design.classes.misfit_keys(keys)
        if labels := positional.labels_of(self._design.sheet):
            self._first_labels["row"] = labels[-1]

    def _for_all_variables(self, node: dict[str, Any], key: Key) -> Array:
        """A file that does not list the intercept is read for the other variables."""
        if self._intercepts and "file" in node and node.get("key") is not None:
            listed = matching.joined(FileColumn(node, key, self._library).keys).to_pylist()
            if not find(self._keys["variable_names"][0], listed):
                return self._for_variables(np.arange(self._intercepts, self._table.count), node, key)
        return self._for_variables(None, node, key)

    def _read_names(self) -> None:
        table, keys = self._table, self._keys
        if table.name_keys and "variable_names" in keys:
            raise InputError("the table already names the variables", ("variable_names",))
        for name in ("variable_names", "row_names"):
            keys[name] = self._filled(keys.get(name), (name,), self._texts)
        if table.name_keys:
            keys["variable_names"], self.name_columns = self._memo.get("names", table.name_keys, self._table_names)
        elif keys["variable_names"] is None and not self._has_table and not is_table_reference(keys.get("A")):
            keys["variable_names"] = self._labels_of_Q()

    def _table_names(self) -> tuple[list[str], dict[str, list[str]] | None]:
        """Whole, and in their parts if they have several."""
        parts = self._table.name_keys
        apart = {column.name: column.cells().to_pylist() for column in parts} if len(parts) > 1 else None
        return matching.joined(parts).to_pylist(), apart

    def _labels_of_Q(self) -> list[str] | None:
        """Where nothing else names the variables, a labelled Q over all of them does."""
        for group in ("f", "sets"):
            for node, key in nodes.members(self._keys.get(group), (group,)):
                Q = node.get("Q") if isinstance(node, dict) and node.get("variables") is None else None
                if isinstance(Q, dict) and "labels" in Q:
                    return self._labelled(Q, (*key, "Q"), None).rows.cells().to_pylist()
        return None

    def _labelled(self, node: dict[str, Any], key: Key, names: Column | None) -> Labelled:
        return self._memo.get(("labelled", key), node, lambda: Labelled(node, key, self._library, names))

    def _texts(self, node: dict[str, Any], key: Key) -> list[str]:
        if "file" in node:
            column = FileColumn(node, key, self._library).column
        else:
            check_keys(node, COLUMN_KEYS[:1], key)
            column = self._table.column(nodes.text(node["column"], key), key).take(self._table.first_lines)
        return column.filled(key).cells().to_pylist()

    def _read_matrix(self) -> None:
        """Read A, which settles the number of variables where no table does."""
        keys, table = self._keys, self._table
        keys["A"] = self._filled(keys.get("A"), ("A",), self._labelled_rows)
        self._match_labels("A")
        A = keys["A"]
        keys["A"] = A = None if A is None or isinstance(A, list) and not A else values.matrix(A, ("A",))
        names = keys["variable_names"]
        if not self._has_table:
            count = A.shape[1] if A is not None else len(names) if nodes.is_list(names) else 0
            self._table = table = Table(count, self._library)
        if A is not None and A.shape[1] != table.count:
            raise InputError(f"has {A.shape[1]} columns, but the table has {table.count} variables", ("A",))
        if names is not None and not table.name_keys:
            table.name_keys = self._memo.get(
                "name column", names, lambda: [Column.of("name", self._variables().names or [])]
            )

    def _variables(self) -> Axis:
        given = self._table.count, self._keys["variable_names"]
        return self._memo.get("variables", given, partial(Axis, "variable", *given, ("variable_names",)))

    def _labelled_rows(self, node: dict[str, Any], key: Key) -> Array:
        """A labelled A: its labels are matched with the names, or else become them."""
        if "labels" not in node:
            raise InputError("expected a matrix; a file with names on its rows and columns needs `labels: true`", key)
        rows, columns = (_names(self._keys[name], (name,)) for name in ("row_names", "variable_names"))
        if self._has_table and columns is None:
            raise InputError("labels are matched with the variables' names, so the table needs `names`", key)
        matrix = self._labelled(node, key, columns)
        for name, labels in (("row_names", matrix.rows), ("variable_names", matrix.columns)):
            if self._keys[name] is None:
                self._keys[name] = labels.cells().to_pylist()
        return matrix.values(rows, columns, self._table.exact, spare_allowed=False)

    def _labelled_block(self, node: dict[str, Any], key: Key, picked: Array | None) -> Array:
        """A labelled Q, or a polyhedron's A, on the picked variables."""
        if key[-1] not in ("A", "Q"):
            raise InputError("a labelled matrix can stand only for A or Q", key)
        if not self._table.name_keys:
            raise InputError("labels are matched with the variables' names, and they have none", key)
        names, square = matching.as_one(self._table.name_keys).take(picked), key[-1] == "Q"
        matrix = self._labelled(node, key, names)
        return matrix.values(names if square else None, names, self._table.exact, spare_allowed=square)

    def _for_variables(self, picked: Array | None, node: dict[str, Any], key: Key) -> Array:
        table, null = self._table, FAR.get(str(key[-1])) if "parameters" not in key else None
        if "labels" in node:
            return self._labelled_block(node, key, picked)
        if "file" in node and node.get("key") is None:
            given = FileColumn(node, key, self._library, null)
            cells = given.in_order(None, "table's lines", needs_consent=self._has_table)
            if not self._has_table or picked is not None and len(cells) == len(picked) != table.count:
                self._check_order(given, "variable", picked)
                return given.values(cells)
        if not table.count:
            raise InputError("needs a `table`, or variables with names", key)
        lines = np.arange(table.size) if picked is None else picked
        if table.variable is None:
            return on_lines(node, key, table, lines, null)
        lines = lines if picked is None else np.flatnonzero(np.isin(table.variable, picked))
        found = on_lines(node, key, table, lines, null)
        column = None if node.keys() & {"file", "expr"} else table.column(str(node["column"]).strip(), key)
        variables, found = table.per_variable(found, lines, column, key)
        full = np.empty(table.count)
        full[variables] = found
        return full if picked is None else full[picked]

    def _for_rows(self, names: Any, picked: Array | None, node: dict[str, Any], key: Key) -> Array:
        """For arrays that do not run along the table's lines."""
        if "file" not in node:
            raise InputError("the table has a line for each variable, not each row: read this from a `file`", key)
        given = FileColumn(node, key, self._library, FAR.get(str(key[-1])))
        if self._design and key == ("b",) and self._design.has_by_oversight(given.column):
            cause = f"column {given.column.name!r} is b, and is also among the columns of A"
            raise InputError(f"{cause}; list it under `except`, or name A's `columns`", key, given.file)
        if not given.keys:
            labelled = is_table_reference(self._tree.get("A")) and key[0] in ("b", "row_bounds")
            cells = given.in_order(None, "rows", needs_consent=self._has_table or labelled)
            if key[0] not in ("f", "sets"):
                self._check_order(given, "row", picked)
            return given.values(cells)
        if (wanted := _names(names, ("row_names",))) is None:
            raise InputError("a key is matched with the rows' names, and they have none", (*key, "key"))
        return given.looked_up([wanted], self._table.exact, picked)

    def _on_variables(self, node: dict[str, Any], key: Key) -> dict[str, Any]:
        """A term or a set, with its references read for the variables that it picks."""
        node, picked = dict(node), None
        choice = {} if node.get("variables") is None else node["variables"]
        if self._intercepts and isinstance(choice, dict) and choice.keys() <= {"stop"}:
            node["variables"] = {"start": self._intercepts} | choice
        if node.get("variables") is not None:
            node["variables"] = self._pick(node["variables"], (*key, "variables"))
            if self._table.count:
                picked = expand(self._variables().pick(node["variables"], (*key, "variables")))
        if node["type"] == "formula" and self._has_table:
            node["parameters"] = self._with_columns(node, key)
        readers = dict.fromkeys(("b", "row_bounds", "block_sizes"), partial(self._for_rows, None, None))
        read = partial(self._for_variables, picked)
        filled = {name: self._filled(value, (*key, name), readers.get(name, read)) for name, value in node.items()}
        name = PER_BLOCK.get(str(node["type"]))
        if name and is_table_reference(node.get(name)):
            index = np.arange(self._table.count) if picked is None else picked
            filled[name] = _per_block(filled[name], values.block_sizes(filled, index, key), (*key, name))
        return filled

    def _pick(self, node: Any, key: Key) -> Any:
        if not isinstance(node, dict) or "where" not in node:
            return self._filled(node, key, self._texts)
        check_keys(node, PICK_KEYS, key)
        table, key = self._table, (*key, "where")
        lines = table.where(node["where"], key)
        if not len(lines):
            raise InputError("no line of the table has all these values", key)
        if table.variable is None:
            return lines
        picked = np.unique(table.variable[lines])
        split = np.isin(table.variable, picked)
        split[lines] = False
        if split.any():
            name = matching.spelled(table.name_keys, table.variable[split.argmax()])
            raise InputError(f"picks only some of the lines of variable {name!r}", key)
        return picked

    def _with_columns(self, node: dict[str, Any], key: Key) -> Any:
        """A formula's parameters, and a column for each other name in it."""
        given = {} if node.get("parameters") is None else node["parameters"]
        if not isinstance(given, dict) or not isinstance(node.get("expr"), str):
            return given
        names = [name for name in parse(node["expr"], SMOOTH, (*key, "expr")).names if name not in (*given, "x")]
        return given | {name: {"column": self._table.column(name, (*key, "expr")).name} for name in names}

    def _on_rows(self, node: dict[str, Any], key: Key) -> dict[str, Any]:
        names, picked = self._keys.get("row_names"), None
        node = node | {"rows": self._filled(node["rows"], (*key, "rows"), self._texts)} if "rows" in node else node
        if names is not None and nodes.is_list(names):
            picked = expand(Axis("row", len(names), names, ("row_names",)).pick(node.get("rows"), (*key, "rows")))
        return self._filled(node, key, partial(self._for_rows, names, picked))

    def _append(self, built: list[Rows]) -> None:
        """Put the constraints' rows under those of A."""
        keys = self._keys
        A = keys["A"]
        given = Axis("row", 0 if A is None else A.shape[0], keys["row_names"], ("row_names",))
        lower, upper, _ = values.row_sides(keys, given, ())
        names = list(given.names or map(str, range(given.size)))
        for rows in built:
            self.constraints.append((rows.name, range(len(names), len(names) + len(rows.names))))
            names += rows.names
        self.shares = {rows.name: (rows.shares, rows.sums) for rows in built if rows.shares is not None}
        lower = np.concatenate([lower, *(rows.lower for rows in built)])
        upper = np.concatenate([upper, *(rows.upper for rows in built)])
        equal = np.array_equal(lower, upper)
        parts = [rows.entries for rows in built]
        keys["A"] = self._memo.get("stacked", (A, parts), partial(_stacked, A, parts))
        keys["row_names"] = names
        keys["b"], keys["row_bounds"] = (lower, None) if equal else (None, {"lower": lower, "upper": upper})


def _stacked(top: Any, parts: list[Any]) -> Any:
    whole = sp.vstack(parts if top is None else [sp.coo_array(top), *parts], "csc")
    whole.eliminate_zeros()
    return whole


def _mapped(node: Any, key: Key, change: Callable[[dict[str, Any], Key], Any]) -> Any:
    """One typed mapping or a list of them, changed. Anything else is left for `Problem` to refuse."""
    if isinstance(node, list):
        return [_mapped(item, (*key, i), change) for i, item in enumerate(node)]
    return change(node, key) if isinstance(node, dict) and "type" in node else node


def _column_names(node: Any, named: bool = False) -> Iterator[str]:
    """The names that the tree gives to columns of its table."""
    if isinstance(node, dict):
        for name, value in node.items():
            if name == "columns" and isinstance(value, dict):
                yield from (text for text in value.values() if isinstance(text, str))
            elif name != "for_each" and (name != "column" or "file" not in node):
                yield from _column_names(value, name in ("column", "names", "group_by", "variable_by", "id"))
    elif isinstance(node, list) and (named or node and isinstance(node[0], dict)):
        for item in node:
            yield from _column_names(item, named)
    elif named and isinstance(node, str):
        yield node


def _names(names: Any, key: Key) -> Column | None:
    if names is not None and not nodes.is_list(names):
        raise InputError("expected a list of names", key)
    return None if names is None else Column.of("name", list(map(str, names)))


def _per_block(given: Array, sizes: Array, key: Key) -> Array:
    """One value for each block, from a column that repeats it on the block's lines."""
    if len(given) != sizes.sum():
        return given
    blocks, starts = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes) - sizes
    if clash := matching.first_disagreement(given, blocks, starts):
        both = f"{given[clash[1]]:.15g} and {given[clash[0]]:.15g}"
        raise InputError(f"the lines of block {blocks[clash[0]]} disagree: {both}", key)
    return given[starts]

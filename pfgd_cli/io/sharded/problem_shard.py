"""Each MPI rank's columns of a problem file."""

import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py

from pfgd_cli.io.arrays.hdf5_arrays import opened, read_array
from pfgd_cli.io.arrays.hdf5_columns import stored_sparse
from pfgd_cli.io.arrays.hdf5_conventions import is_encoded
from pfgd_cli.io.arrays.hdf5_storage import Storage
from pfgd_cli.io.arrays.matrix_files import HDF5_SUFFIXES
from pfgd_cli.io.files.sources import find
from pfgd_cli.io.problems import problem_file
from pfgd_cli.io.problems.hdf5_problem import filled, outline
from pfgd_cli.io.problems.overrides import Overrides
from pfgd_cli.io.problems.problem_writer import plain_keys
from pfgd_cli.io.problems.references import References
from pfgd_cli.io.problems.scalars import interpret
from pfgd_cli.io.results.solutions import NameColumns
from pfgd_cli.io.sharded.cutting import Cut, Cutter, Uncuttable
from pfgd_cli.io.tables.compiler import uses_tables
from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.model.problem import ProblemData, data_of
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.parallel.mpi import Ranks

if TYPE_CHECKING:
    from pfgd_cli.io.results.joined import TableLines

BY_COLUMN = ("bounds", "gamma", "f", "sets")


@dataclass
class ProblemShard:
    """What follows `data` is known to the first rank only, but for `scenarios`."""

    ranks: int  # that have columns: the first so many
    data: ProblemData | None
    name: str = ""
    shape: tuple[int, int] = (0, 0)
    warnings: list[str] = field(default_factory=list)
    name_columns: NameColumns = None
    locate: Callable[[InputError], InputError] = lambda error: error
    lines: "TableLines | None" = None
    scenarios: Array | None = None  # as `Parts.spans`


def read_shard(
    path: str,
    relax: bool,
    overrides: Sequence[str],
    ranks: Ranks,
    alone: Callable[[], AbstractContextManager],
    undivided: bool = False,
) -> ProblemShard:
    """Every rank calls this. The stretches in which a rank reads by itself run within `alone()`.

    `undivided`: the first rank gets all of the problem.
    """
    shard, obstacle = None, None
    if Path(path).suffix.lower() in HDF5_SUFFIXES and not undivided:
        try:
            with alone():
                shard = _read_columns(path, overrides, ranks)
        except Uncuttable as error:
            obstacle = str(error)
        obstacle = next(filter(None, ranks.gather(obstacle)), None)
    if shard and not obstacle:
        _check_names(shard, ranks)
        doubts = ranks.gather(shard.data.doubts if shard.data else [])
        shard.warnings = list(
            dict.fromkeys([*shard.warnings, *(f"{path}: {doubt}" for own in doubts for doubt in own)])
        )
        return shard
    takers = 1 if undivided else ranks.size
    with alone():
        shard, cuts = (ProblemShard(0, None), []) if ranks.rank else _read_whole(path, relax, overrides, takers)
    shard.ranks, cut = ranks.exchange([(len(cuts), cut) for cut in [*cuts, *[None] * ranks.size][: ranks.size]])[0]
    shard.data = cut.data() if cut else None
    shard.scenarios = cut.scenarios if cut else None
    shard.warnings += [f"{path} was read whole by the first rank, because of its {obstacle}"] * bool(obstacle)
    return shard


def _read_columns(path: str, overrides: Sequence[str], ranks: Ranks) -> ProblemShard:
    origin, inputs = problem_file.Origin(path), [find(path, Path())]
    warnings: list[str] = []
    try:
        origin.overrides = Overrides(overrides)
        with opened(inputs[0]) as file:
            tree = origin.overrides.replace_keys(filled(outline(file, Storage(inputs)), _unless_cut))
            tree = problem_file.problem_tree(interpret(tree, ()))
            if uses_tables(tree):
                raise Uncuttable("tables")
            if any(setting.entry for setting in origin.overrides.settings):
                raise Uncuttable("single entries after --set")
            cutter = Cutter(References(inputs[0].parent, inputs, warnings).resolve_all(tree))
            borders = cutter.borders(ranks.size)
            cut = cutter.cut(borders[ranks.rank]) if ranks.rank < len(borders) else None
        data = cut.data() if cut else None
    except Uncuttable:
        raise
    except InputError as error:
        raise origin.locate(error) from None
    except MemoryError:
        raise InputError("a rank's columns do not fit in its memory", file=path) from None
    name = problem_file.stem(path) if tree.get("name") is None else str(tree["name"])
    return ProblemShard(len(borders), data, name, cutter.shape, warnings, None, origin.locate)


def _unless_cut(item: Any, key: Key) -> Any:
    """Leaves in the file those arrays of which only a part may be needed."""
    if "MATLAB_class" in item.attrs or is_encoded(item):
        return read_array(item)
    if not isinstance(item, h5py.Dataset):
        return key == ("A",) and stored_sparse(item) or read_array(item)
    cut = key == ("A",) and item.ndim == 2 or key[0] in BY_COLUMN and key[-1] not in ("variables", "block_sizes")
    return item if cut and item.dtype.kind in "biuf" and item.size or key == ("variable_names",) else read_array(item)


def _read_whole(path: str, relax: bool, overrides: Sequence[str], ranks: int) -> tuple[ProblemShard, list[Cut]]:
    loaded = problem_file.read(path, relax=relax, overrides=overrides)
    problem = loaded.problem
    cutter = Cutter(plain_keys(problem, picks_by_name=False) | {"A": data_of(problem).A})
    known = loaded.warnings, loaded.name_columns, loaded.locate, loaded.lines
    parts = data_of(problem).parts
    cuts = [replace(cutter.cut(columns), scenarios=parts and parts.spans) for columns in cutter.borders(ranks)]
    return ProblemShard(0, None, problem.name, problem.shape, *known), cuts


def _check_names(shard: ProblemShard, ranks: Ranks) -> None:
    """A name that occurs on two ranks. Equal names have equal checksums, and so meet on one rank."""
    names = shard.data and shard.data.variables.names or ()
    if not ranks.any(len(names)):
        return
    piles: list[list[str]] = [[] for _ in range(ranks.size)]
    for name in names:
        piles[zlib.crc32(name.encode(errors="replace")) % ranks.size].append(name)
    uses: Counter[str] = Counter()
    for pile in ranks.exchange(piles):
        uses.update(pile)
    for name, times in uses.most_common(1):
        if times > 1:
            raise shard.locate(InputError(f"the name {name!r} occurs more than once", ("variable_names",)))

"""Each MPI rank's columns of a problem file."""

import re
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py

from pfgd_cli.io.arrays.hdf5_arrays import opened, read_array
from pfgd_cli.io.arrays.hdf5_columns import stored_sparse
from pfgd_cli.io.arrays.hdf5_conventions import is_encoded
from pfgd_cli.io.arrays.matrix_files import HDF5_SUFFIXES
from pfgd_cli.io.files.sources import find, read_bytes, suffix
from pfgd_cli.io.parts.share import Share
from pfgd_cli.io.problems import problem_file
from pfgd_cli.io.problems.hdf5_problem import filled, outline
from pfgd_cli.io.problems.overrides import Overrides
from pfgd_cli.io.problems.problem_writer import plain_keys
from pfgd_cli.io.problems.references import References
from pfgd_cli.io.problems.scalars import interpret
from pfgd_cli.io.programs.smps.files import SMPS_SUFFIXES
from pfgd_cli.io.results.solutions import NameColumns
from pfgd_cli.io.sharded import own_parts
from pfgd_cli.io.sharded.cutting import Cut, Cutter, Uncuttable
from pfgd_cli.io.sharded.own_parts import RankParts
from pfgd_cli.io.tables.compiler import uses_tables
from pfgd_cli.model.errors import InputError, Key
from pfgd_cli.model.problem import ProblemData, data_of
from pfgd_cli.support.arrays import Array
from pfgd_cli.support.memo import Memo
from pfgd_cli.support.parallel.mpi import Ranks

if TYPE_CHECKING:
    from pfgd_cli.io.results.joined import TableLines

BY_COLUMN = ("bounds", "gamma", "f", "sets")
TEXT_SUFFIXES = (".yaml", ".yml", ".json")
PARTS_KEY = re.compile(rb"""\bparts["']?\s*:""")


@dataclass
class ProblemShard:
    """What follows `data` is known to the first rank only, but for `scenarios` and `parts`."""

    ranks: int  # that have columns: the first so many
    data: ProblemData | None
    name: str = ""
    shape: tuple[int, int] = (0, 0)
    warnings: list[str] = field(default_factory=list)
    name_columns: NameColumns = None
    locate: Callable[[InputError], InputError] = lambda error: error
    lines: "TableLines | None" = None
    scenarios: Array | None = None  # as `Parts.spans`
    parts: RankParts | None = None  # if each rank has built its own


def read_shard(
    path: str,
    relax: bool,
    overrides: Sequence[str],
    ranks: Ranks,
    alone: Callable[[], AbstractContextManager],
    undivided: bool = False,
    needs_lines: bool = False,
) -> ProblemShard:
    """Every rank calls this. The stretches in which a rank reads by itself run within `alone()`.

    `undivided`: the first rank gets all of the problem. `needs_lines`: it must know every variable's part.
    """
    shard, obstacle = None, None
    if Path(path).suffix.lower() in HDF5_SUFFIXES and not undivided:
        with alone():
            shard, obstacle = _read_columns(path, overrides, ranks)
        obstacle = next(filter(None, ranks.gather(obstacle)), None)
    elif not (undivided or needs_lines) and ranks.size > 1 and ranks.any(not ranks.rank and _may_have_parts(path)):
        shard, obstacle = _read_own_parts(path, relax, overrides, ranks, alone)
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


def _read_columns(path: str, overrides: Sequence[str], ranks: Ranks) -> tuple[ProblemShard | None, str | None]:
    """The shard, or else what keeps the file from being read by columns."""
    origin, inputs = problem_file.Origin(path), [find(path, Path())]
    warnings: list[str] = []
    try:
        origin.overrides = Overrides(overrides)
        with opened(inputs[0]) as file:
            tree = origin.overrides.replace_keys(filled(outline(file, inputs), _unless_cut))
            tree = problem_file.problem_tree(interpret(tree, ()))
            if uses_tables(tree):
                raise Uncuttable("tables")
            if any(setting.entry for setting in origin.overrides.settings):
                raise Uncuttable("single entries after --set")
            keys, _ = References(inputs[0].parent, inputs, warnings).compiled(tree, Memo())
            cutter = Cutter(keys)
            borders = cutter.borders(ranks.size)
            cut = cutter.cut(borders[ranks.rank]) if ranks.rank < len(borders) else None
        data = cut.data() if cut else None
    except Uncuttable as obstacle:
        return None, str(obstacle)
    except InputError as error:
        raise origin.locate(error) from None
    except MemoryError:
        raise InputError("a rank's columns do not fit in its memory", file=path) from None
    name = problem_file.stem(path) if tree.get("name") is None else str(tree["name"])
    return ProblemShard(len(borders), data, name, cutter.shape, warnings, None, origin.locate), None


def _may_have_parts(path: str) -> bool:
    """Judged without parsing it, since a large flat problem must not be read by every rank."""
    file = Path(path)
    if suffix(file) not in TEXT_SUFFIXES or not file.is_file():
        return suffix(file) in SMPS_SUFFIXES
    with suppress(InputError):
        return PARTS_KEY.search(read_bytes(file)) is not None
    return False


def _read_own_parts(
    path: str, relax: bool, overrides: Sequence[str], ranks: Ranks, alone: Callable[[], AbstractContextManager]
) -> tuple[ProblemShard | None, str | None]:
    """No shard after any error: reading the whole problem then finds it again, and tells it as a serial run does."""
    own = data = None
    with alone(), suppress(InputError):
        own = problem_file.ProblemFile(path, relax).document.own_parts(overrides, Share(ranks.rank, ranks.size))
    told = ranks.gather(own and (own_parts.common_ground(own.piece), own_parts.obstacle(own.piece), own.warnings))
    if own is None or not all(told):
        return None, None
    grounds, obstacles, warnings = zip(*filter(None, told), strict=True)
    if any(obstacles) or any(ground != grounds[0] for ground in grounds):
        return None, next(filter(None, obstacles), "parts, which differ in what they share")
    cut, parts = own_parts.rank_cut(own.piece, own.parts, ranks)
    with alone(), suppress(InputError):
        cut.keys |= {name: node for name, node in own.keys.items() if name == "solver"}
        data = cut.data()
    if ranks.any(data is None) or data is None:
        return None, None
    name = str(own.keys.get("name", problem_file.stem(path)))
    shape = data.rows.size, int(ranks.sum(data.variables.size))
    listed = [warning for each in warnings for warning in each]
    return ProblemShard(ranks.size, data, name, shape, listed, None, own.locate, None, cut.scenarios, parts), None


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

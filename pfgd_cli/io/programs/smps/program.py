"""A stochastic program, from its three files to one flat problem."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from pfgd_cli.io.files.fields import utf8
from pfgd_cli.io.files.sources import located, note_input, read_bytes, warner
from pfgd_cli.io.files.text import decode
from pfgd_cli.io.parts.keys import require_fit
from pfgd_cli.io.parts.layout import Parts
from pfgd_cli.io.parts.piece import Piece
from pfgd_cli.io.parts.share import WHOLE, Share
from pfgd_cli.io.problems.overrides import Setting
from pfgd_cli.io.problems.scalars import interpret
from pfgd_cli.io.programs.smps.core import Core
from pfgd_cli.io.programs.smps.equivalent import Equivalent
from pfgd_cli.io.programs.smps.files import program_files
from pfgd_cli.io.programs.smps.periods import read_periods
from pfgd_cli.io.programs.smps.stages import Stage, listed_tree, product_tree, pruned, sampled_tree
from pfgd_cli.io.programs.smps.stoch import Stoch
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.values import whole


class StochasticProgram:
    def __init__(self, path: Path, relax: bool, inputs: list[Path], warnings: list[str]) -> None:
        core, time, stoch = program_files(path, warner(warnings, str(path)))
        for file in (core, time, stoch):
            note_input(file, inputs)
        with located(file=str(core)):
            warn = warner(warnings, str(core))
            remarks: list[str] = []
            self._core = Core(utf8(read_bytes(core), warn), relax, remarks)
            for remark in remarks:
                warn(remark)
        with located(file=str(time)):
            self._periods = read_periods(decode(read_bytes(time), warner(warnings, str(time))), self._core)
        with located(file=str(stoch)):
            warn = warner(warnings, str(stoch))
            self._stoch = Stoch(decode(read_bytes(stoch), warn), self._core, self._periods, warn)
        self._stoch_file = str(stoch)

    def joined(self, sampling: Sequence[Setting], share: Share = WHOLE) -> tuple[Piece, Parts]:
        """`sampling` are the settings of `sample` and `seed`."""
        size, seed = _sample_of(sampling)
        tree = self._whole_tree() if size is None else self._sample(size, seed)
        if share != WHOLE:
            tree = pruned(tree, share.of(len(tree[1].names)))
        piece, parts = Equivalent(self._core, self._periods, self._stoch.elements, tree).joined(share.rank == 0)
        if size is not None:
            parts.remark = f"the answer is that of a sample of {size:,} scenarios (seed {seed}), not of them all"
        return piece, parts

    def _whole_tree(self) -> list[Stage]:
        stages = len(self._periods.names)
        advice = "; --sample N solves N that are drawn from them" if stages == 2 else "; --sample needs two stages"
        build = listed_tree if self._stoch.has_scenarios else product_tree
        with located(file=self._stoch_file):
            return build(self._stoch, stages, partial(self._require_fit, advice))

    def _sample(self, size: int, seed: int) -> list[Stage]:
        if (stages := len(self._periods.names)) > 2:
            raise InputError(f"--sample needs a program of two stages, and this one has {stages}")
        with located(file=self._stoch_file):
            return sampled_tree(self._stoch, size, seed, partial(self._require_fit, "; give a smaller --sample"))

    def _require_fit(self, advice: str, nodes: list[int]) -> None:
        periods = self._periods
        stages = [periods.of_columns, periods.of_rows, periods.of_rows[self._core.piece.entry_rows], self._stoch.stages]
        sizes = np.bincount(np.concatenate(stages), minlength=len(nodes)).tolist()
        size = sum(count * each for count, each in zip(nodes, sizes, strict=True))
        require_fit(nodes[-1], size, (), "scenarios", advice)


def _sample_of(settings: Sequence[Setting]) -> tuple[int | None, int]:
    given = {setting.steps[0]: interpret(setting.value, (setting.steps[0],)) for setting in settings}
    numbers = {name: whole(value, (name,)) for name, value in given.items() if value is not None}
    for name, least in (("sample", 1), ("seed", 0)):
        if numbers.get(name, least) < least:
            raise InputError(f"must be at least {least}, found {numbers[name]}", (name,))
    if "seed" in numbers and "sample" not in numbers:
        raise InputError("--seed needs --sample")
    return numbers.get("sample"), numbers.get("seed", 0)

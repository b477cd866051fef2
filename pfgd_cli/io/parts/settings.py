"""The settings that reach into parts, as `--set parts.problem.gamma=1` does."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pfgd_cli.io.parts.keys import SAMPLE_KEYS
from pfgd_cli.io.problems.overrides import Setting, position_in
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.problem import KEYS_THAT_KEEP_PARTS


def is_inner(setting: Setting) -> bool:
    """Whether it is parts.problem.KEY, for every part, or parts.PART.problem.KEY, for one."""
    return setting.steps[0] == "parts" and "problem" in setting.steps[:-1][1:3]


def is_sampling(setting: Setting) -> bool:
    return len(setting.steps) == 1 and setting.steps[0] in SAMPLE_KEYS


def settings_by_part(settings: Sequence[Setting], listed: list[Any] | None) -> list[list[Setting]]:
    """The inner ones as each listed part gets them. With no list, as all the scenarios of a table get them."""
    found: list[list[Setting]] = [[] for _ in listed or [None]]
    for setting in settings:
        _, step, *rest = setting.steps
        if step == "problem":
            for own in found:
                own.append(replace(setting, steps=rest))
        elif listed is None:
            raise InputError(f"--set {setting.text}: one scenario is changed in its line of the table", ("parts",))
        else:
            try:
                found[position_in(listed, step, ("parts",), adding=False)].append(replace(setting, steps=rest[1:]))
            except InputError as error:
                raise InputError(f"--set {setting.text}: {error}") from None
    return found


def require_no_costs(settings: Sequence[Setting]) -> None:
    """Entries of the joined problem may be set by name, but for those of the costs."""
    for setting in settings:
        if setting.entry and setting.key[0] not in KEYS_THAT_KEEP_PARTS:
            raise belongs_in_a_part(str(setting.key[0]))


def belongs_in_a_part(name: str) -> InputError:
    return InputError(
        f"belongs in a part's problem, not beside `parts`; for --set that is parts.problem.{name}", (name,)
    )

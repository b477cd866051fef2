"""The methods that minimize the smoothed dual. docs/methods.md has the mathematics."""

from collections.abc import Iterator

from pfgd_cli.methods.iterate import Iterate, Task
from pfgd_cli.methods.smoothed_dual.as_printed import as_printed
from pfgd_cli.methods.smoothed_dual.driver import Path
from pfgd_cli.methods.smoothed_dual.lbfgs import QuasiNewtonSteps
from pfgd_cli.methods.smoothed_dual.settings import SETTINGS
from pfgd_cli.methods.smoothed_dual.steps import FastSteps, GradientSteps, SwitchingSteps


def gradient(task: Task) -> Iterator[Iterate]:
    return as_printed(task, "gradient") if task.options.literal else iter(Path(task, GradientSteps, SETTINGS.patience))


def fast(task: Task) -> Iterator[Iterate]:
    return as_printed(task, "fast") if task.options.literal else iter(Path(task, FastSteps, SETTINGS.patience))


def switching(task: Task) -> Iterator[Iterate]:
    return (
        as_printed(task, "switching") if task.options.literal else iter(Path(task, SwitchingSteps, SETTINGS.patience))
    )


def lbfgs(task: Task) -> Iterator[Iterate]:
    return iter(Path(task, QuasiNewtonSteps, SETTINGS.lbfgs_patience))

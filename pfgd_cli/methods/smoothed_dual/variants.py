"""The methods that minimize the smoothed dual. docs/methods.md has the mathematics."""

from collections.abc import Iterator

from pfgd_cli.methods.iterate import Iterate, Task
from pfgd_cli.methods.smoothed_dual.as_printed import as_printed
from pfgd_cli.methods.smoothed_dual.driver import Path
from pfgd_cli.methods.smoothed_dual.lbfgs import QuasiNewtonSteps
from pfgd_cli.methods.smoothed_dual.steps import FastSteps, GradientSteps, SwitchingSteps

PATIENCE, LBFGS_PATIENCE = 30_000, 3000  # steps without progress; `auto` has another method to try after lbfgs


def gradient(task: Task) -> Iterator[Iterate]:
    return as_printed(task, "gradient") if task.options.literal else iter(Path(task, GradientSteps, PATIENCE))


def fast(task: Task) -> Iterator[Iterate]:
    return as_printed(task, "fast") if task.options.literal else iter(Path(task, FastSteps, PATIENCE))


def switching(task: Task) -> Iterator[Iterate]:
    return as_printed(task, "switching") if task.options.literal else iter(Path(task, SwitchingSteps, PATIENCE))


def lbfgs(task: Task) -> Iterator[Iterate]:
    return iter(Path(task, QuasiNewtonSteps, LBFGS_PATIENCE))

"""The tree of scenarios, stage by stage: all of a distribution, or a sample of it."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np

from pfgd_cli.io.programs.smps.stoch import ROOT, Factor, Stoch
from pfgd_cli.support.arrays import Array

RequireFit = Callable[[list[int]], None]  # hears the count of each stage's nodes, before they are made


@dataclass
class Stage:
    """Its nodes. Each is one history up to the stage."""

    names: list[str]
    parents: Array  # among the nodes of the stage before
    probabilities: Array
    elements: Array  # the numbers of those that belong to the stage
    values: Array  # a row for each node, and a column for each element


def product_tree(stoch: Stoch, stages: int, require_fit: RequireFit) -> list[Stage]:
    """Every combination of the outcomes of independent factors."""
    by_stage = [[factor for factor in stoch.factors if factor.stage == stage] for stage in range(stages)]
    fans = [prod(len(factor.outcomes) for factor in factors) for factors in by_stage]
    require_fit([prod(fans[: stage + 1]) for stage in range(stages)])
    tree: list[Stage] = []
    names = [""]
    probabilities = np.ones(1)
    picks: list[tuple[Factor, Array]] = []  # each node's outcome of each factor so far
    for stage, (factors, fan) in enumerate(zip(by_stage, fans, strict=True)):
        parents, combination = np.divmod(np.arange(len(names) * fan), fan)
        probabilities = probabilities[parents]
        picks = [(factor, outcomes[parents]) for factor, outcomes in picks]
        for factor in reversed(factors):
            combination, outcomes = np.divmod(combination, len(factor.outcomes))
            probabilities = probabilities * factor.probabilities[outcomes]
            picks.append((factor, outcomes))
        if stage:
            names = [f"{name}.{child}".lstrip(".") for name in names for child in range(1, fan + 1)]
        tree.append(Stage(names, parents, probabilities, *_values(stoch, stage, picks, len(names))))
    return tree


def sampled_tree(stoch: Stoch, size: int, seed: int, require_fit: RequireFit) -> list[Stage]:
    """Of two stages, with equally likely scenarios."""
    require_fit([1, size])
    if stoch.has_scenarios:
        _require_shared_history(stoch, stoch.factors[0].table(stoch.core_values))
    draws = np.random.default_rng(seed).random((size, len(stoch.factors)))  # so a larger sample extends a smaller
    picks = [
        (factor, np.searchsorted(factor.probabilities.cumsum()[:-1], own, "right"))
        for factor, own in zip(stoch.factors, draws.T, strict=True)
    ]
    firsts = [(factor, outcomes[:1]) for factor, outcomes in picks]
    names = [str(number) for number in range(1, size + 1)]
    return [
        Stage([""], np.zeros(1, int), np.ones(1), *_values(stoch, 0, firsts, 1)),
        Stage(names, np.zeros(size, int), np.full(size, 1 / size), *_values(stoch, 1, picks, size)),
    ]


def pruned(tree: list[Stage], branches: slice) -> list[Stage]:
    """With only some nodes of the second stage, and all that follows those."""
    kept = [tree[0]]
    places = np.zeros(1, int)  # of the last stage's nodes among those that are kept, or −1
    for stage in tree[1:]:
        parents = places[stage.parents]
        nodes = np.flatnonzero(parents >= 0)[branches if len(kept) == 1 else slice(None)]
        names = [stage.names[node] for node in nodes.tolist()]
        kept.append(Stage(names, parents[nodes], stage.probabilities[nodes], stage.elements, stage.values[nodes]))
        places = np.full(len(parents), -1)
        places[nodes] = np.arange(len(nodes))
    return kept


def _values(stoch: Stoch, stage: int, picks: list[tuple[Factor, Array]], nodes: int) -> tuple[Array, Array]:
    elements = [np.zeros(0, int)]
    values = [np.zeros((nodes, 0))]
    for factor, outcomes in picks:
        if (is_due := stoch.stages[factor.elements] == stage).any():
            elements.append(np.array(factor.elements)[is_due])
            values.append(factor.table(stoch.core_values)[:, is_due][outcomes])
    return np.concatenate(elements), np.hstack(values)


def listed_tree(stoch: Stoch, stages: int, require_fit: RequireFit) -> list[Stage]:
    """Scenarios that each branch off their parent. A node goes by the first scenario that passes through it."""
    [factor] = stoch.factors
    scenarios = factor.outcomes
    founders = np.full((len(scenarios) + 1, stages), ROOT)  # of each scenario's nodes
    for number, scenario in enumerate(scenarios):
        founders[number] = founders[scenario.parent]
        founders[number, max(scenario.stage, 1) :] = number
    found = [np.unique(column, return_index=True, return_inverse=True)[1:] for column in founders[:ROOT].T]
    require_fit([len(firsts) for firsts, _ in found])
    table = factor.table(stoch.core_values)
    _require_shared_history(stoch, table)
    tree = []
    for stage, (firsts, nodes) in enumerate(found):
        is_due = stoch.stages[factor.elements] == stage
        tree.append(
            Stage(
                [scenarios[first].name for first in firsts] if stage else [""],
                found[max(stage - 1, 0)][1][firsts],
                np.bincount(nodes, factor.probabilities),
                np.array(factor.elements, int)[is_due],
                table[np.ix_(firsts, is_due)],
            )
        )
    return tree


def _require_shared_history(stoch: Stoch, table: Array) -> None:
    """Before it branches a scenario is its parent, and in the first stage all are alike."""
    [factor] = stoch.factors
    stages = stoch.stages[factor.elements]
    parents = np.array([scenario.parent for scenario in factor.outcomes])
    branchings = np.array([scenario.stage for scenario in factor.outcomes])
    inherited = np.vstack([table, stoch.core_values[factor.elements]])[parents]
    expected = np.where(stages == 0, table[0], inherited)
    differs = (table != expected) & ~np.isnan(table) & (stages < np.maximum(branchings, 1)[:, None])
    for scenario, column in np.argwhere(differs)[:1]:
        name = factor.outcomes[scenario].name
        label = stoch.label(factor.elements[column])
        raise factor.error(f"the scenario {name!r} changes {label}, in a period that it shares with others", scenario)

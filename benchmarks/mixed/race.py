"""One draw by the plan's choice, by each other linear system, and by the peers, each in a forked process."""

import gc
import multiprocessing
import signal
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from benchmarks import judge
from benchmarks.contest import NOT_APPLICABLE, route
from benchmarks.mixed.draws import draw
from benchmarks.model import Model, Unsupported
from benchmarks.peers import PEERS
from benchmarks.timer import Timer
from pfgd_cli import InputError, Problem, solve
from pfgd_cli.model.options import KKT_SOLVERS

Run = dict[str, Any]  # `fault`, None for a right answer; and seconds, objective, route and iterations where known
CAPPED = "capped"  # its `seconds` are then the limit
LEAST_FORCED_SECONDS = 0.3
FORCED_PATIENCE = 1.5  # times the plan's seconds
LEAST_PEER_SECONDS = 1.0
SECONDS_TO_BUILD = 30.0  # allowed beyond the limit, for a peer's model
PEER_CHOICES = {"one": ("piqp", "clarabel"), "all": ("piqp", "clarabel", "highs-ipm", "highs-simplex"), "none": ()}
# The forks inherit these. The parent itself solves nothing, since a pool of threads does not survive a fork.
_PRELOADED = ("pfgd_cli.solver.engine", "scipy.sparse.linalg", "scipy.sparse.csgraph")
_LOADED_IN_EACH_FORK = ("approx_chol",)  # it may start threads as it loads
_PRELOADED_FOR_PEERS = ("cvxpy", "piqp", "clarabel", "highspy")


@dataclass(frozen=True)
class Rules:
    largest: float = 1.0
    seconds: float = 10.0
    threads: int | None = None
    peers: str = "one"
    patience: float = 5.0  # a peer's limit, in times the plan's seconds


def race(seed: int, rules: Rules) -> dict[str, Any]:
    """The draw's record, which JSON can hold."""
    _load(_PRELOADED + _PRELOADED_FOR_PEERS * (rules.peers != "none"))
    name, keys = draw(seed, rules.largest)
    problem = Problem(**keys)
    model = Model(problem)
    plan = _forked(partial(_by_pfgd, problem, "auto", rules.threads), rules.seconds)

    def limit(least: float, patience: float) -> float:
        return rules.seconds if plan["fault"] else min(max(least, patience * plan["seconds"]), rules.seconds)

    forced = {
        kkt: _forked(partial(_by_pfgd, problem, kkt, rules.threads), limit(LEAST_FORCED_SECONDS, FORCED_PATIENCE))
        for kkt in KKT_SOLVERS
        if kkt != "auto" and plan.get("route") != f"newton/{kkt}"  # that would be the same solve again
    }
    peers = {}
    for peer in PEER_CHOICES[rules.peers]:
        peers[peer] = _forked(partial(_by_peer, model, peer), limit(LEAST_PEER_SECONDS, rules.patience))
        if rules.peers == "one" and peers[peer]["fault"] != NOT_APPLICABLE:
            break
    _judge(model, plan, [*forced.values(), *peers.values()])
    record = {"seed": seed, "name": name, "rows": model.m, "columns": model.n, "plan": plan}
    return record | {"forced": _applying(forced), "peers": _applying(peers)}


def _load(modules: Sequence[str]) -> None:
    for module in modules:
        with suppress(ImportError):  # a solver that needs it then says so
            import_module(module)


def _applying(runs: dict[str, Run]) -> dict[str, Run]:
    return {name: run for name, run in runs.items() if run["fault"] != NOT_APPLICABLE}


def _by_pfgd(problem: Problem, kkt: str, threads: int | None, timed: Timer) -> Run:
    _load(_LOADED_IN_EACH_FORK)
    solve(Problem(A=[[1, 2]], b=1, bounds={"lower": 0}, f={"type": "linear"}))  # pays for what is loaded on first use
    trace: list[dict[str, Any]] = []
    try:
        result = timed(lambda: solve(problem, kkt=kkt, threads=threads, on_iteration=trace.append))
    except InputError:
        if kkt == "auto":
            raise
        return {"fault": NOT_APPLICABLE}
    run = {"fault": result.status, "route": route(trace), "iterations": result.iterations}
    return run | {"fault": None, "answer": (result.x, result.y)} if result.status == "optimal" else run


def _by_peer(model: Model, peer: str, timed: Timer) -> Run:
    try:
        x, y = PEERS[peer].solve(model, timed)
    except Unsupported:
        return {"fault": NOT_APPLICABLE}
    return {"fault": None, "answer": (np.array(x, float), y)}


def _forked(work: Callable[[Timer], Run], limit: float) -> Run:
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def child() -> None:
        warnings.simplefilter("ignore")
        gc.freeze()  # a collection would write to every inherited object, and so copy its page
        timed = Timer(limit)
        try:
            sender.send(work(timed) | {"seconds": timed.seconds})
        except Exception as error:
            sender.send({"fault": f"failed: {error!r:.80}"})

    process = context.Process(target=child, daemon=True)
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(limit + SECONDS_TO_BUILD) else {"fault": "failed: no answer"}
    except EOFError:
        process.join()
        if process.exitcode == -signal.SIGALRM:
            return {"fault": CAPPED, "seconds": limit}
        return {"fault": f"failed: exit code {process.exitcode}"}
    finally:
        process.kill()
        process.join()
        receiver.close()


def _judge(model: Model, plan: Run, rivals: list[Run]) -> None:
    """Objectives that agree with the plan's confirm each other. Otherwise the bound from everyone's prices decides."""
    runs = [run for run in (plan, *rivals) if "answer" in run]
    answers = [run.pop("answer") for run in runs]
    for run, (x, _) in zip(runs, answers, strict=True):
        if (violation := judge.violation(model, x)) <= judge.TOLERANCE:
            run["objective"] = model.objective(np.clip(x, model.lower, model.upper))
        else:
            run["fault"] = f"wrong: infeasible by {violation:.0e}"
    values = [run["objective"] for run in runs if not run["fault"]]
    if not plan["fault"] and np.ptp(values) <= judge.TOLERANCE * max(1, abs(plan["objective"])):
        return
    for run, fault in zip(runs, judge.faults(model, answers), strict=True):
        run["fault"] = fault and f"wrong: {fault}"

"""The machine, and the least time in which it could take one iteration."""

import platform
import sys
import timeit
from functools import cache
from importlib.metadata import distributions
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from threadpoolctl import threadpool_info

from benchmarks.model import Model
from benchmarks.specialists import APART
from pfgd_cli.model.options import Options


def description() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    processor = next((line.partition(":")[2].strip() for line in lines if "model name" in line), platform.machine())
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    kernels = sorted({f"{pool['internal_api']} with its {pool.get('architecture', 'own')} kernel" for pool in pools})
    software = f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}"
    return f"{processor}, {Options().cores} cores; {software}; {', '.join(kernels)}"


def versions(packages: set[str]) -> str:
    def named(package: str) -> str:
        found = next(iter(distributions(name=package, path=[str(APART), *sys.path])), None)
        return f"{package} {found.version}" if found else f"no {package}"

    return ", ".join(map(named, sorted(packages)))


@cache
def rates() -> tuple[float, float]:
    """Flops per second in a matrix product, and bytes per second in a pass over a matrix too large for the caches."""
    square, tall, vector = np.ones((1500, 1500)), np.ones((20_000, 2000)), np.ones(2000)
    product = min(timeit.repeat(lambda: scipy.linalg.blas.dgemm(1.0, square.T, square.T), number=1, repeat=4))
    sweep = min(timeit.repeat(lambda: tall @ vector, number=1, repeat=8))
    return 2 * 1500**3 / product, tall.nbytes / sweep


def gram(model: Model) -> tuple[float, int]:
    """The flops that form the cheaper of A D Aᵀ and Aᵀ W A, and its order if they could fill it, or else 0."""
    if sp.issparse(model.A):
        counts = np.diff(model.A.indptr), np.bincount(model.A.indices)
    else:
        counts = np.full(model.n, model.m), np.full(model.m, model.n)
    by_columns, by_rows = (float(np.square(count, dtype=float).sum()) for count in counts)
    products, order = min((by_columns, model.m), (by_rows, model.n))
    return products, order if products >= order**2 else 0


def floor(model: Model, method: str) -> float:
    """Seconds for an iteration over all the columns: the passes over memory, and for newton its linear system."""
    flops, bandwidth = rates()
    vectors = 30 * 8 * (model.n + model.m)
    if method != "newton":
        return (2 * model.matrix_bytes + vectors) / bandwidth
    products, order = gram(model)
    return (4 * model.matrix_bytes + vectors) / bandwidth + (products + order**3 / 3) / flops

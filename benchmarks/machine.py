"""The machine, and the least time in which it could take one iteration."""

import platform
import timeit
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from threadpoolctl import threadpool_info

from benchmarks.model import Model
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
        try:
            return f"{package} {version(package)}"
        except PackageNotFoundError:
            return f"no {package}"

    return ", ".join(map(named, sorted(packages)))


@cache
def rates() -> tuple[float, float]:
    """Flops per second in a matrix product, and bytes per second in a pass over a matrix too large for the caches."""
    square, tall, vector = np.ones((1500, 1500)), np.ones((20_000, 2000)), np.ones(2000)
    product = min(timeit.repeat(lambda: scipy.linalg.blas.dgemm(1.0, square.T, square.T), number=1, repeat=4))
    sweep = min(timeit.repeat(lambda: tall @ vector, number=1, repeat=8))
    return 2 * 1500**3 / product, tall.nbytes / sweep


def floor(model: Model, method: str, linking_rows: int) -> float:
    """Seconds for an iteration over all the columns: the passes over memory, and for newton the coupling system."""
    flops, bandwidth = rates()
    vectors = 30 * 8 * model.n
    if method != "newton":
        return (2 * model.matrix_bytes + vectors) / bandwidth
    heights = np.diff(model.A.indptr).astype(float) if sp.issparse(model.A) else np.full(model.n, float(model.m))
    return (4 * model.matrix_bytes + vectors) / bandwidth + (heights @ heights + linking_rows**3 / 3) / flops

"""What a problem is made of, for `pfgd info`."""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy.sparse as sp

from pfgd_cli.model.problem import ProblemData
from pfgd_cli.support.arrays import Array


def side_counts(lower: Array, upper: Array) -> tuple[int, int, int, int]:
    """How many have equal sides, two sides, one side and none."""
    equal = int((lower == upper).sum())
    none, one, two = np.bincount(np.isfinite(lower).astype(int) + np.isfinite(upper), minlength=3).tolist()
    return equal, two - equal, one, none


def soft_rows(data: ProblemData) -> Array:
    """Where a misfit stands in place of the row's sides."""
    soft = np.zeros(data.A.shape[0], bool)
    for index in (*(index for index, _ in data.misfit_terms), *(ball.index for ball in data.misfit_blocks)):
        soft[index] = True
    return soft


def nonzeros(data: ProblemData) -> int:
    return int(data.A.nnz if sp.issparse(data.A) else np.count_nonzero(data.A))


def magnitudes(data: ProblemData) -> Iterator[tuple[str, float, float]]:
    """The least and greatest magnitude in each part of the data, leaving out 0 and infinity."""
    parts = {
        "A": [data.A.data if sp.issparse(data.A) else data.A],
        "row sides": [data.row_lower, data.row_upper],
        "bounds": [data.lower, data.upper],
        "weights": [term.weight for _, term in data.terms if "weight" in term.parameters],
        "gamma": [data.gamma],
    }
    for name, arrays in parts.items():
        if ends := list(_ends(arrays)):
            yield name, min(ends), max(ends)


def _ends(arrays: Iterable[Array]) -> Iterator[float]:
    for array in arrays:
        for chunk in np.nditer(array, ["external_loop", "buffered", "zerosize_ok"]):  # spares a copy of a large A
            sizes = np.abs(chunk)
            if len(sizes := sizes[(sizes > 0) & (sizes < np.inf)]):
                yield from (sizes.min(), sizes.max())


def present_values(data: ProblemData) -> Array | None:
    """Today's x, which the terms' priors and centres tell; None if no term has any."""
    present = np.zeros(data.A.shape[1])
    for index, term in reversed(data.terms):
        for name in term.parameters.keys() & {"prior", "center"}:
            values = getattr(term, name)
            present[index] = np.where(values != 0, values, present[index])
    return present if present.any() else None

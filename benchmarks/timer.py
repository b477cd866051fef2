"""What every peer is given: the tolerance, and a timer to put around its own call."""

import signal
import time
from collections.abc import Callable
from typing import Any

import numpy as np

TOL = 1e-6


class Timer:
    """Keeps the seconds of its latest call. One that reaches the limit ends the process."""

    def __init__(self, limit: float) -> None:
        self.limit = limit
        self.seconds = np.nan

    def __call__(self, call: Callable[[], Any]) -> Any:
        signal.setitimer(signal.ITIMER_REAL, self.limit)
        start = time.perf_counter()
        try:
            return call()
        finally:
            self.seconds = time.perf_counter() - start
            signal.setitimer(signal.ITIMER_REAL, 0)

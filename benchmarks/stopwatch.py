"""stopwatch.py SECONDS COMMAND...: run a command, then print its exit code, wall time and peak memory as a last line.

It is a process of its own, and a small one, because a child's peak memory starts from its parent's.
"""

import os
import signal
import sys
import time

if __name__ == "__main__":
    start = time.perf_counter()
    child = os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ)
    signal.signal(signal.SIGALRM, lambda *_: os.kill(child, signal.SIGALRM))
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the child gets Ctrl-C too
    signal.setitimer(signal.ITIMER_REAL, float(sys.argv[1]))
    _, status, usage = os.wait4(child, 0)
    signal.setitimer(signal.ITIMER_REAL, 0)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"\n{os.waitstatus_to_exitcode(status)} {time.perf_counter() - start} {peak}")

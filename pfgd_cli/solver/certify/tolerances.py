"""The numbers that several tests and searches share. A share is of the sum of the magnitudes of a number's parts."""

from pfgd_cli.linalg.accurate import EPSILON

LAST_DIGITS = 4 * EPSILON  # a share that a few operations can add or remove
SUM_ERROR = 1e-12  # the most that a plain sum errs by; a larger share needs no second look
MOST_ROUNDOFF = 1e-9  # however it has added up, no larger share is put down to roundoff
SLIGHT = 1e-6  # a share that may be what a method has left of 0, and so is worth trying to remove
CANCELLED = 1e-3  # a sum that is a smaller share of its parts does not show their size
NEGLIGIBLE = 0.1  # of an error that is allowed: what one cause may use up without being looked into
MOST_NOISE = 1e-3  # of the bound: prices that carry more of it are no noise
OVERSHOOT = 1.5  # times a step that should be just enough, so that it surely is
LONG = 1e3  # a range is as good as infinite if a price's parts times its length are so many objectives

ROUNDS = 6  # of a correction, each of which may push something else over its limit
SWEEPS = 50  # of setting roundoff to 0, which can then show in the next row
MOST_DENSE_ENTRIES = 200_000  # a larger dense A is not copied to be searched by rows, which share all variables anyway

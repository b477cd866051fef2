"""Pyomo's models: `reading` makes matrices of one, and `solver` is the solver object, which carries the answer back."""

from pyomo.version import version

from pfgd_cli.api.versions import require_version

OLDEST_PYOMO = (6, 8)  # the first that works with NumPy 2
require_version("Pyomo", version, OLDEST_PYOMO)

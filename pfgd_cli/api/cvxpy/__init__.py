"""CVXPY models, with their separability intact.

`rewriting` and `atoms` take the nonlinear atoms out of the expression tree, as terms or else as `cones`. CVXPY compiles
the linear program that is left, and `assembly` makes a composite model of its numbers. `method` runs these steps, and
`by_name` leads the solver's name to it. `solver` is the solver class.
"""

import cvxpy

from pfgd_cli.api.versions import require_version

OLDEST_CVXPY = (1, 8)  # before it, atoms had other classes and quadratic programs another form
require_version("CVXPY", cvxpy.__version__, OLDEST_CVXPY)

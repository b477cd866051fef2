"""Importing this registers `solver="PFGD"` and `method="pfgd"` with CVXPY. `PFGD` is a solver class for `solver=`."""

import cvxpy

from pfgd_cli.api.cvxpy import by_name, method
from pfgd_cli.api.cvxpy.solver import PFGD

__all__ = ["PFGD"]

cvxpy.Problem.register_solve("pfgd", method.solve)
by_name.register()

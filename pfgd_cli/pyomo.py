"""Importing this registers `SolverFactory("pfgd")` with Pyomo."""

from pyomo.opt import SolverFactory

from pfgd_cli.api.pyomo.solver import NAME, PFGD

SolverFactory.register(NAME, doc="pfgd, for linear and convex quadratic models")(PFGD)

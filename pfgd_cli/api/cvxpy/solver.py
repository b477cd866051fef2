"""pfgd as one of CVXPY's solvers of quadratic programs."""

import time
from typing import Any

import cvxpy.settings as s
import numpy as np
import scipy.sparse as sp
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values

from pfgd_cli.api.cvxpy import atoms
from pfgd_cli.api.cvxpy.composite.infeasibility import proof_as_prices
from pfgd_cli.api.cvxpy.composite.model import Composite
from pfgd_cli.api.cvxpy.composite.separated import Separated
from pfgd_cli.api.cvxpy.solves import STATUSES, Solves, statistics
from pfgd_cli.support.arrays import Array

NAME = "PFGD"
CITATION = """@article{trandinh2013path,
  author = {Tran Dinh, Quoc and Necoara, Ion and Diehl, Moritz},
  title = {Path-following gradient-based decomposition algorithms for separable convex optimization},
  journal = {Journal of Global Optimization},
  year = {2013}
}"""


class PFGD(QpSolver):
    """For `problem.solve(solver=PFGD())` on linear and quadratic programs. `method="pfgd"` takes more."""

    MIP_CAPABLE = False
    BOUNDED_VARIABLES = False

    def name(self) -> str:
        return NAME

    def __eq__(self, other: object) -> bool:
        """CVXPY compiles a problem again for a solver that is not equal to the last."""
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def can_solve(self, problem_form: Any) -> bool:
        """CVXPY asks this just before it decides whether to give bounds as such, or as rows that become bounds here.

        To a solver that takes bounds it also gives some that it derives for piecewise linear atoms. Those can be
        wrong (in 1.9.4, for `pos(2 * (A @ x))` of a free x), and cannot be told from the user's.
        """
        self.BOUNDED_VARIABLES = not any(map(atoms.needs_epigraph, problem_form._problem.atoms()))
        return super().can_solve(problem_form)

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """CVXPY makes the binary variables of a `FiniteSet` only after it has asked `can_solve`."""
        if problem.is_mixed_integer():
            raise SolverError(f"{NAME} takes no integer variable, and so no FiniteSet constraint")
        return super().apply(problem)

    def import_solver(self) -> None:
        """It is imported already."""

    def cite(self, data: Any) -> str:
        return CITATION

    def solve_via_data(
        self, data: dict[str, Any], warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Solution:
        """The solution has one vector of variables and one of duals, which `invert` takes apart."""
        began = time.perf_counter()
        solves = Solves() if solver_cache is None else solver_cache.setdefault(NAME, Solves())
        separated = Separated(_model_of(data))
        result = solves.solve(separated.keys, warm_start, verbose, solver_opts or {})
        status = STATUSES[result.status]
        attributes = statistics(result, time.perf_counter() - began)
        if status not in s.SOLUTION_PRESENT:
            failure = failure_solution(status, attributes)
            if proof := proof_as_prices(separated.keys, result):
                failure.dual_vars = {s.EQ_DUAL: -separated.prices(proof) + 0.0}
            return failure
        duals = -separated.prices(result) + 0.0
        return Solution(status, result.objective, {s.PRIMAL: separated.x(result)}, {s.EQ_DUAL: duals}, attributes)

    def invert(self, solution: Solution, inverse_data: Any) -> Solution:
        if s.EQ_DUAL not in solution.dual_vars:
            return solution
        constraints = [*inverse_data[self.EQ_CONSTR], *inverse_data[self.NEQ_CONSTR]]
        duals = get_dual_values(solution.dual_vars[s.EQ_DUAL], extract_dual_value, constraints)
        if solution.status not in s.SOLUTION_PRESENT:
            return Solution(solution.status, solution.opt_val, {}, duals, solution.attr)
        value = np.nan if solution.opt_val is None else solution.opt_val + inverse_data[s.OFFSET]
        primal = {inverse_data[self.VAR_ID]: solution.primal_vars[s.PRIMAL]}
        return Solution(solution.status, value, primal, duals, solution.attr)


class AffineCompiler(PFGD):
    """For a rewritten problem, which has no atoms left for CVXPY to derive bounds of."""

    BOUNDED_VARIABLES = True

    def can_solve(self, problem_form: Any) -> bool:
        """The rewriting has refused all that it cannot, so the expressions need not be gone through again."""
        return True


def bounds_of(data: dict[str, Any]) -> tuple[Array, Array]:
    far = np.full(len(data[s.Q]), np.inf)
    lower = data.get(s.LOWER_BOUNDS)
    upper = data.get(s.UPPER_BOUNDS)
    return -far if lower is None else lower, far if upper is None else upper


def _model_of(data: dict[str, Any]) -> Composite:
    """The expressions are the equalities, the inequalities, and the variables that have a quadratic cost."""
    P = sp.csr_array(data[s.P])
    curved = np.flatnonzero(abs(P).sum(axis=1))
    matrix = sp.vstack([data[s.A], data[s.F], sp.eye_array(P.shape[0], format="csr")[curved]], "csr")
    matrix.eliminate_zeros()
    offset = np.concatenate([-data[s.B], -data[s.G], np.zeros(len(curved))])
    position = np.arange(len(offset))
    rows = len(offset) - len(curved)
    model = Composite(matrix, offset, position < len(data[s.B]), position < rows, *bounds_of(data), data[s.Q])
    if len(curved):
        model.add_quadratic(position[rows:], P[curved][:, curved])
    return model

"""CVXPY models, with their separability intact.

`rewriting` and `atoms` take the nonlinear atoms out of the expression tree, CVXPY compiles the linear program that is
left, and `assembly` makes a composite model of its numbers. `method` runs these steps; `solver` is the solver class.
"""

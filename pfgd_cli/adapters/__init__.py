"""Ways in from other Python libraries: CVXPY, `linprog` and data frames."""

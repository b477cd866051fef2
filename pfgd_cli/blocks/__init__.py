"""The per-block work: the smoothed dual's subproblems, and Newton's elimination."""

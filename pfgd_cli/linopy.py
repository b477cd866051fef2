"""`solve(model)` solves a linopy model, such as that of a PyPSA network, in the place of `model.solve()`."""

from pfgd_cli.api.linopy import solve

__all__ = ["solve"]

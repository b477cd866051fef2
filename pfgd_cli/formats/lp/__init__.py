"""Files in the CPLEX LP format."""

from pfgd_cli.formats.lp.reader import read_lp

__all__ = ["read_lp"]

"""Files in the CPLEX LP format."""

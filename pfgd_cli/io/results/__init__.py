"""Solutions, traces and the tables of results."""

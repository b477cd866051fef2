"""The coupling matrix and the factorizations."""

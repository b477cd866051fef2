"""MPS and QPS files, fixed or free."""

"""A user's own scalar term."""


class CustomTerm:
    """Placeholder until the adapter lands."""

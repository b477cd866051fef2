"""Problems made of parts: reading them, and joining them into one flat problem."""

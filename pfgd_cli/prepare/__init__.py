"""From the user's problem to the one that a method sees, and back."""

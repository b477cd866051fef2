"""Seeded small conic problems with planted answers, and five conic models for timing."""

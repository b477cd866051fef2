"""Formulas that users type: parsing and differentiation."""

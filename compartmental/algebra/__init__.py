"""Exact polynomials, roots, signs and budgets."""

"""Equilibria along a parameter."""

from compartmental.studies.bifurcation.diagram import Bifurcation, bifurcation

__all__ = ["Bifurcation", "bifurcation"]

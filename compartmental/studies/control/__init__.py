"""Solving the optimal control problem of a model."""

from compartmental.studies.control.solution import OptimalControl, optimal_control

__all__ = ["OptimalControl", "optimal_control"]

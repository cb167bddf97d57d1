"""Fitting a model to a table of observations."""

from compartmental.studies.fitting.estimates import Fit, fit

__all__ = ["Fit", "fit"]

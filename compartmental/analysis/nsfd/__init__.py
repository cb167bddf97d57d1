"""Nonstandard finite difference schemes, and which properties of the model each of them keeps."""

from compartmental.analysis.nsfd.records import Comparison, Discretisation, FixedPoint, Property, Scheme
from compartmental.analysis.nsfd.schemes import nsfd

__all__ = ["Comparison", "Discretisation", "FixedPoint", "Property", "Scheme", "nsfd"]

"""Every nonnegative equilibrium, with its conditions for existence and its stability at the values."""

from compartmental.analysis.equilibria.records import Branch, Continuum, Equilibria, Equilibrium
from compartmental.analysis.equilibria.solve import equilibria

__all__ = ["Branch", "Continuum", "Equilibria", "Equilibrium", "equilibria"]

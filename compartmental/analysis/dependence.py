"""Formulas as functions of one parameter."""

import sympy as sp

from compartmental.system import System


def along(system: System, expression: sp.Expr, parameter: sp.Symbol, initial: bool = False) -> sp.Expr:
    """With every other value put in; those that are defined from the parameter follow it.

    Compartments stay, unless `initial` says that they stand for their initial values.
    """
    expression = system.expand(sp.S(expression))
    kept = {parameter, *(() if initial else system.states)}
    known = (s for s in expression.free_symbols - kept if s.name in system.quantities)
    values = {s: system.quantities[s.name].value for s in known}
    system.require(s for s, value in values.items() if value is None)
    return sp.S(
        expression.xreplace({s: along(system, value, parameter, True) for s, value in values.items()})
    )

"""Sums as tables: the coefficient of each function of the variables."""

from collections.abc import Collection, Iterable

import sympy as sp

from compartmental.algebra import budget

Terms = dict[sp.Expr, sp.Expr]


def collect(pairs: Iterable[tuple[sp.Expr, sp.Expr]]) -> Terms:
    found: dict[sp.Expr, list[sp.Expr]] = {}
    for shape, coefficient in pairs:
        found.setdefault(shape, []).append(coefficient)
    return {shape: total for shape, parts in found.items() if (total := sp.Add(*parts)) != 0}


def split(expression: sp.Expr, variables: Collection[sp.Symbol]) -> Terms:
    """The expression multiplied out in the variables, which are taken as positive. Denominators stay whole."""
    if expression.free_symbols.isdisjoint(variables):
        return collect([(sp.S.One, expression)])
    if expression.is_Add:
        return collect(pair for part in expression.args for pair in split(part, variables).items())
    if expression.is_Mul:
        found = {sp.S.One: sp.S.One}
        for part in expression.args:
            budget.spend("multiplying out")
            terms = split(part, variables)
            found = collect((a * b, c * d) for a, c in found.items() for b, d in terms.items())
        return found
    if expression.is_Pow and expression.exp.free_symbols.isdisjoint(variables):
        base, power = expression.args
        constant, rest = base.as_independent(*variables, as_Add=False)
        factors = [p.as_base_exp() for p in sp.Mul.make_args(rest)]
        if all(x in variables for x, _ in factors):
            return {sp.Mul(*(x ** (k * power) for x, k in factors)): constant**power}
    return {expression: sp.S.One}

"""Calculus on real expressions that are defined piece by piece."""

from itertools import combinations

import sympy as sp


def derivative(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """The derivative for real arguments, taken piece by piece."""
    # SymPy's own diff asks many questions of each part; the common cases need none.
    parts = expression.args
    if not parts:
        return sp.S.One if expression == symbol else sp.S.Zero
    if expression.is_Add:
        return sp.Add(*(derivative(part, symbol) for part in parts))
    if expression.is_Mul:
        slopes = enumerate(derivative(part, symbol) for part in parts)
        return sp.Add(*(sp.Mul(*parts[:i], slope, *parts[i + 1 :]) for i, slope in slopes if slope != 0))
    if not expression.has(symbol):
        return sp.S.Zero
    if expression.is_Pow and not parts[1].has(symbol):
        return parts[1] * parts[0] ** (parts[1] - 1) * derivative(parts[0], symbol)
    smooth = expression.replace(sp.Abs, lambda x: sp.Piecewise((x, x >= 0), (-x, True)))
    if smooth.has(sp.Min, sp.Max):
        smooth = smooth.rewrite(sp.Piecewise)
    return smooth.diff(symbol)


def second_compound(matrix: sp.Matrix) -> sp.ImmutableMatrix:
    """The matrix whose eigenvalues are the sums of two of the given one's (Muldowney, 1990)."""
    pairs = list(combinations(range(matrix.rows), 2))

    def entry(i: int, j: int, r: int, s: int) -> sp.Expr:
        terms = ((j == s, i, r, 1), (i == r, j, s, 1), (j == r, i, s, -1), (i == s, j, r, -1))
        return sp.Add(*(side * matrix[a, b] for meets, a, b, side in terms if meets))

    return sp.ImmutableMatrix([[entry(*row, *column) for column in pairs] for row in pairs])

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
    if not expression.has(symbol) or isinstance(expression, sp.floor | sp.ceiling):
        return sp.S.Zero
    if steps := {step: sp.Dummy() for step in expression.atoms(sp.floor, sp.ceiling)}:
        slope = derivative(expression.xreplace(steps), symbol)
        return slope.xreplace({constant: step for step, constant in steps.items()})
    if expression.is_Pow and not parts[1].has(symbol):
        return parts[1] * parts[0] ** (parts[1] - 1) * derivative(parts[0], symbol)
    smooth = expression.replace(sp.Abs, lambda x: sp.Piecewise((x, x >= 0), (-x, True)))
    if smooth.has(sp.Min, sp.Max):
        smooth = smooth.rewrite(sp.Piecewise)
    return smooth.diff(symbol)


def when_empty(expression: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """The value at x = 0. SymPy alone would make 0 of x*x^(p - 1), which is 1 at p = 0."""
    zero = {x: sp.S.Zero}

    def is_doubtful(part: sp.Basic) -> bool:
        return bool(part.is_Pow and not part.exp.is_number and part.base.xreplace(zero) == 0)

    if any(map(is_doubtful, expression.atoms(sp.Pow))):
        expression = sp.powsimp(sp.expand_mul(expression), combine="exp", deep=True)
        for product in expression.atoms(sp.Mul):
            if any(map(is_doubtful, product.args)) and any(
                factor.xreplace(zero) == 0 for factor in product.args
            ):
                return sp.nan
    return sp.S(expression.xreplace(zero))


def second_compound(matrix: sp.Matrix) -> sp.ImmutableMatrix:
    """The matrix whose eigenvalues are the sums of two of the given one's (Muldowney, 1990)."""
    pairs = list(combinations(range(matrix.rows), 2))

    def entry(i: int, j: int, r: int, s: int) -> sp.Expr:
        terms = ((j == s, i, r, 1), (i == r, j, s, 1), (j == r, i, s, -1), (i == s, j, r, -1))
        return sp.Add(*(side * matrix[a, b] for meets, a, b, side in terms if meets))

    return sp.ImmutableMatrix([[entry(*row, *column) for column in pairs] for row in pairs])

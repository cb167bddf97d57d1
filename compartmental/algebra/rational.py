"""Exact arithmetic on rational functions, done by FLINT and handed back as SymPy expressions.

Whatever is not polynomial, such as `exp(-mu*tau)` or `sqrt(P*S)`, is a generator of its own. An identity
found here is therefore true, but one that rests on a relation between generators may be missed.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import flint
import sympy as sp

from compartmental.algebra import budget

Polynomial = Any
"""A `flint.fmpq_mpoly`."""
Ratio = tuple[Polynomial, Polynomial]

_WHAT = "exact algebra"
_MOST_ROWS_BY_MINORS = 9


class Singular(ZeroDivisionError):
    """A denominator or a determinant is 0 identically. Any other division by zero is a fault of our own."""


def _power(expression: sp.Expr) -> tuple[sp.Expr, int]:
    """The expression as a whole power of something simpler; the exponent is 1 where there is none."""
    if isinstance(expression, sp.Pow | sp.exp):
        base, exponent = expression.as_base_exp()
        coefficient, rest = exponent.as_coeff_Mul(rational=True)
        if exponent.is_Integer or abs(coefficient.p) <= 64:
            return base ** (rest / coefficient.q), int(coefficient.p)
    return expression, 1


def _generators(expression: sp.Expr) -> Iterator[sp.Expr]:
    if expression.is_Add or expression.is_Mul:
        for argument in expression.args:
            yield from _generators(argument)
    elif not (expression.is_Rational or expression.is_Float):
        base, exponent = _power(expression)
        yield from [expression] if exponent == 1 else _generators(base)


def _guard(size: int, limit: int) -> None:
    budget.spend(_WHAT)
    budget.admit("a formula grew", size, limit)


def multiply(a: Polynomial, b: Polynomial) -> Polynomial:
    """The product, unless it is too large for the budget."""
    _guard(len(a) * len(b), 5_000_000)
    return a * b


def _gcd(a: Polynomial, b: Polynomial) -> Polynomial:
    """FLINT cannot be interrupted, and takes minutes where both have tens of thousands of terms."""
    _guard(len(a) * len(b), 50_000_000)
    return a.gcd(b)


def lowest(numerator: Polynomial, denominator: Polynomial) -> Ratio:
    if denominator.is_zero():
        raise Singular("a denominator is identically zero")
    _guard(len(numerator) + len(denominator), 300_000)
    common = _gcd(numerator, denominator) * denominator.leading_coefficient()
    return numerator / common, denominator / common


class Field:
    """The rational functions of the generators that occur in some expressions."""

    def __init__(self, expressions: Iterable[sp.Expr]) -> None:
        found = {g for e in expressions for g in _generators(sp.S(e))}
        self.generators: tuple[sp.Expr, ...] = tuple(sorted(found, key=sp.default_sort_key))
        self.context = flint.fmpq_mpoly_ctx.get(("x", max(1, len(found))), "lex")
        self.one: Polynomial = self.context.constant(1)
        self._known: dict[sp.Expr, Ratio] = {
            g: (x, self.one) for g, x in zip(self.generators, self.context.gens(), strict=False)
        }

    def quotient(self, expression: sp.Expr) -> Ratio:
        """Numerator and monic denominator, in lowest terms."""
        if expression not in self._known:
            self._known[expression] = self._convert(sp.S(expression))
        return self._known[expression]

    def _convert(self, expression: sp.Expr) -> Ratio:
        if expression.is_Rational or expression.is_Float:
            number = sp.Rational(expression)
            return self.one * flint.fmpq(number.p, number.q), self.one
        if expression.is_Add:
            numerators, denominator = self.over_common_denominator(expression.args)
            return lowest(sum(numerators[1:], numerators[0]), denominator)
        if expression.is_Mul:
            top = bottom = self.one
            for n, d in map(self.quotient, expression.args):
                top, bottom = multiply(top, n), multiply(bottom, d)
            return lowest(top, bottom)
        base, exponent = _power(expression)
        if exponent == 1:
            raise KeyError(f"{expression} is not in this field")
        _guard(abs(exponent), 2_000)
        n, d = self.quotient(base)[:: 1 if exponent > 0 else -1]
        top = bottom = self.one
        for _ in range(abs(exponent)):
            top, bottom = multiply(top, n), multiply(bottom, d)
        return lowest(top, bottom)

    def over_common_denominator(self, expressions: Iterable[sp.Expr]) -> tuple[list[Polynomial], Polynomial]:
        """The numerators of the expressions over their least common denominator, and that denominator."""
        quotients = [self.quotient(e) for e in expressions]
        common = self.one
        for _, d in quotients:
            if not d.is_one():
                common = multiply(common, d / _gcd(common, d))
        return [multiply(n, common / d) for n, d in quotients], common

    def expression(self, polynomial: Polynomial) -> sp.Expr:
        """The polynomial, multiplied out."""
        _guard(len(polynomial), 20_000)
        terms = []
        for exponents, c in polynomial.terms():
            budget.spend(_WHAT)
            powers = (g ** int(k) for g, k in zip(self.generators, exponents, strict=False) if k)
            terms.append(sp.Mul(sp.Rational(int(c.p), int(c.q)), *powers))
        return sp.Add(*terms)

    def factored(self, numerator: Polynomial, denominator: Polynomial) -> sp.Expr:
        """The quotient as a product of powers of irreducible polynomials."""
        constant, powers = sp.S.One, []
        for polynomial, side in zip(lowest(numerator, denominator), (1, -1), strict=True):
            c, parts = factors(polynomial)
            constant *= sp.Rational(int(c.p), int(c.q)) ** side
            powers += [self.expression(part) ** (side * int(k)) for part, k in parts]
        return sp.Mul(constant, *powers)


def factors(polynomial: Polynomial) -> tuple[Any, list[tuple[Polynomial, int]]]:
    """The constant, and the irreducible factors with their multiplicities."""
    _guard(len(polynomial), 20_000)
    return polynomial.factor()


def _settled(expression: sp.Expr) -> tuple[Field, Polynomial, Polynomial]:
    field = Field([expression])
    top, bottom = field.quotient(expression)
    if any(g.is_Pow for g in field.generators):
        # A round trip through SymPy turns the square of a square root into what stands under it.
        expression = field.expression(top) / field.expression(bottom)
        field = Field([expression])
        top, bottom = field.quotient(expression)
    return field, top, bottom


def fraction(expression: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Numerator and denominator in lowest terms, each multiplied out."""
    field, top, bottom = _settled(expression)
    return field.expression(top), field.expression(bottom)


def cancel(expression: sp.Expr) -> sp.Expr:
    """The expression as one fraction in lowest terms."""
    top, bottom = fraction(expression)
    return top / bottom


def factor(expression: sp.Expr) -> sp.Expr:
    """The expression in lowest terms, as a product of irreducible factors."""
    field, top, bottom = _settled(expression)
    return field.factored(top, bottom)


def is_zero(expression: sp.Expr) -> bool:
    """Whether the expression is shown to vanish identically."""
    return bool(_settled(expression)[1].is_zero())


def _eliminate(rows: list[list[Polynomial]], one: Polynomial, above: bool) -> Polynomial:
    """Bareiss's fraction-free elimination, in place. Returns the determinant of the leading square."""
    previous, parity = one, 1
    for k in range(len(rows)):
        candidates = [i for i in range(k, len(rows)) if not rows[i][k].is_zero()]
        if not candidates:
            return one * 0
        best = min(candidates, key=lambda i: len(rows[i][k]))
        if best != k:
            rows[k], rows[best], parity = rows[best], rows[k], -parity
        pivot = rows[k][k]
        for i in range(0 if above else k + 1, len(rows)):
            if i != k:
                pairs = zip(rows[i], rows[k], strict=True)
                rows[i] = [(multiply(a, pivot) - multiply(b, rows[i][k])) / previous for a, b in pairs]
        previous = pivot
    return previous * parity


def determinant(rows: Sequence[Sequence[Polynomial]], one: Polynomial) -> Polynomial:
    """The determinant of a matrix of polynomials."""
    if len(rows) > _MOST_ROWS_BY_MINORS:
        return _eliminate([list(row) for row in rows], one, above=False)
    # In many variables, expansion by minors beats elimination (Gentleman and Johnson, 1976).
    order = sorted(range(len(rows)), key=lambda i: sum(map(len, rows[i])))
    minors: dict[frozenset[int], Polynomial] = {frozenset(): one}
    for i in order:
        larger: dict[frozenset[int], Polynomial] = {}
        for columns, minor in minors.items():
            for j in (j for j in order if j not in columns and not rows[i][j].is_zero()):
                inversions = sum(order.index(k) > order.index(j) for k in columns)
                term = multiply(minor, -rows[i][j] if inversions % 2 else rows[i][j])
                larger[columns | {j}] = larger.get(columns | {j}, 0) + term
        minors = larger
    return minors.get(frozenset(order), one * 0)


def det(matrix: sp.MatrixBase) -> sp.Expr:
    """The determinant, factored."""
    field = Field(matrix)
    rows, scale = [], field.one
    for row in matrix.tolist():
        numerators, denominator = field.over_common_denominator(row)
        rows.append(numerators)
        scale = multiply(scale, denominator)
    return field.factored(determinant(rows, field.one), scale)


def solve_linear(matrix: sp.MatrixBase, right: sp.MatrixBase) -> sp.Matrix:
    """The X with `matrix * X = right`, its entries factored. Raises `Singular` if singular."""
    joined = sp.Matrix(matrix).row_join(sp.Matrix(right))
    field, n = Field(joined), matrix.rows
    rows = [field.over_common_denominator(row)[0] for row in joined.tolist()]
    if _eliminate(rows, field.one, above=True).is_zero():
        raise Singular("the matrix is singular")
    return sp.Matrix(n, joined.cols - n, lambda i, j: field.factored(rows[i][n + j], rows[i][i]))


def berkowitz(rows: Sequence[Sequence[Polynomial]], one: Polynomial) -> list[Polynomial]:
    """The coefficients of det(x - M), leading first, without division (Berkowitz, 1984)."""

    def dot(left: Iterable[Polynomial], right: Iterable[Polynomial]) -> Polynomial:
        return sum((multiply(a, b) for a, b in zip(left, right, strict=False)), one * 0)

    coefficients = [one]
    for k, row in enumerate(rows):
        toeplitz, column = [one, -row[k]], [above[k] for above in rows[:k]]
        for power in range(k):
            if power:
                column = [dot(above, column) for above in rows[:k]]
            toeplitz.append(-dot(row, column))
        coefficients = [dot(toeplitz[i::-1], coefficients) for i in range(k + 2)]
    return coefficients


def charpoly(matrix: sp.MatrixBase) -> list[sp.Expr]:
    """The coefficients of det(x - M), leading first, each factored."""
    field, n = Field(matrix), matrix.rows
    entries, denominator = field.over_common_denominator(matrix)
    scale, coefficients = field.one, []
    for c in berkowitz([entries[i * n : (i + 1) * n] for i in range(n)], field.one):
        coefficients.append(field.factored(c, scale))
        scale = multiply(scale, denominator)
    return coefficients

"""Laurent polynomials as tables from exponents to coefficients, which may be any kind of number.

A term whose coefficient has cancelled is kept, so that a proof can see every monomial that it has touched.
"""

from collections.abc import Iterable, Sequence
from operator import add
from typing import Any

import sympy as sp

from compartmental.algebra import budget

Monomial = tuple[int, ...]
Laurent = dict[Monomial, Any]
_HIGHEST_POWER = 12


class NotLaurent(Exception):
    """An expression is not a quotient of the kind that was asked for. The argument is the part at fault."""


def unit(j: int, size: int, power: int = 1) -> Monomial:
    """The monomial in the variable j alone."""
    return tuple(power * (i == j) for i in range(size))


def times(a: Monomial, b: Monomial, power: int = 1) -> Monomial:
    """a times this power of b."""
    return tuple(map(add, a, b)) if power == 1 else tuple(i + power * j for i, j in zip(a, b, strict=True))


def added(terms: Iterable[tuple[Monomial, Any]]) -> Laurent:
    found: Laurent = {}
    for monomial, c in terms:
        found[monomial] = found[monomial] + c if monomial in found else c
    return found


def combined(parts: Iterable[tuple[Any, Laurent]]) -> Laurent:
    """The sum of these multiples."""
    return added((monomial, weight * c) for weight, p in parts for monomial, c in p.items())


def product(left: Laurent, right: Laurent) -> Laurent:
    return added((times(a, b), c * d) for a, c in left.items() for b, d in right.items())


def partial(p: Laurent, j: int) -> Laurent:
    """The derivative in the variable j."""
    return {times(m, unit(j, len(m)), -1): m[j] * c for m, c in p.items() if m[j]}


def nonzero(p: Laurent) -> Laurent:
    return {monomial: c for monomial, c in p.items() if c != 0}


def laurent_of(expression: sp.Expr, bases: Sequence[sp.Expr]) -> Laurent:
    """With exact coefficients. A base that is a sum is a variable where it divides, and is multiplied out elsewhere."""
    size = len(bases)
    place = {base: j for j, base in enumerate(bases)}

    def table(e: sp.Expr) -> Laurent:
        budget.spend("multiplying out")
        if e.is_number:
            return {(0,) * size: e}
        if e.is_Symbol and e in place:
            return {unit(place[e], size): sp.S.One}
        if e.is_Add:
            return added(term for part in e.args for term in table(part).items())
        factors = e.args if e.is_Mul else ()
        if e.is_Pow and e.exp.is_Integer and abs(e.exp) <= _HIGHEST_POWER:
            if e.exp < 0 and e.base.is_Add and e.base in place:
                return {unit(place[e.base], size, int(e.exp)): sp.S.One}
            factors = (e.base,) * int(e.exp)
        if not factors:
            raise NotLaurent(e)
        found = table(factors[0])
        for factor in factors[1:]:
            found = product(found, table(factor))
        return found

    return nonzero({m: c if c.is_Rational else sp.expand(c) for m, c in table(expression).items()})

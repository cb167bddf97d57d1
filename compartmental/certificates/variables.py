"""A model at its values as Laurent polynomials, with one of its equilibria enclosed and shown to be a sink.

The variables are the compartments, and then some sums of them with positive coefficients, among which are all the
denominators. A variable's ratio z is its value over that at the equilibrium, or its own value where that is 0.
"""

from collections.abc import Sequence
from functools import cache
from math import prod

import flint
import sympy as sp

from compartmental.algebra.isolation import Ball, ball, sign_of_number
from compartmental.algebra.laurent import (
    Laurent,
    Monomial,
    NotLaurent,
    added,
    laurent_of,
    nonzero,
    partial,
    product,
    unit,
)
from compartmental.algebra.root_location import routh_hurwitz
from compartmental.certificates.records import Rejected, require
from compartmental.system import Formulas

_DIGITS, _RADIUS, _NEWTON_STEPS = 1e-9, 2.0**-140, 5


class Variables:
    """The equations with exact coefficients, in the model's own units."""

    def __init__(self, field: Formulas, sums: Sequence[sp.Expr]) -> None:
        self.bases = [*field, *sums]
        self.count, self.size = len(field), len(self.bases)
        self.one: Monomial = (0,) * self.size
        require(len(set(self.bases)) == self.size, "a variable is listed twice")
        require(
            all(form.is_Add and form.free_symbols <= field.keys() for form in sums),
            "a sum is not of compartments",
        )
        self.definitions = {j: self.table(self.bases[j]) for j in range(self.count, self.size)}
        for j, terms in self.definitions.items():
            positive = all(min(m) >= 0 and sign_of_number(c) == 1 for m, c in terms.items())
            require(positive and any(map(any, terms)), f"{self.bases[j]} is not a sum of positive terms")
        self.rates = [self.table(slope) for slope in field.values()]
        self.rates += [self.rate_of(terms) for terms in self.definitions.values()]

    def table(self, expression: sp.Expr) -> Laurent:
        try:
            return laurent_of(expression, self.bases)
        except NotLaurent:
            raise Rejected("a rate is not a quotient of polynomials with a positive denominator") from None

    def rate_of(self, p: Laurent) -> Laurent:
        """The derivative along solutions."""
        parts = (product(partial(p, j), rate) for j, rate in enumerate(self.rates))
        return nonzero(added(term for part in parts for term in part.items()))

    def members(self, j: int) -> set[int]:
        """The compartments in a sum."""
        return {i for m in self.definitions[j] for i, k in enumerate(m) if k}

    def jacobian(self, p: Laurent) -> list[Laurent]:
        """The derivatives in the compartments, on which the sums depend."""
        chains = [
            [partial(p, i), *(product(partial(p, j), partial(d, i)) for j, d in self.definitions.items())]
            for i in range(self.count)
        ]
        return [added(term for part in chain for term in part.items()) for chain in chains]


class Ratios:
    """The equations in the ratios to an equilibrium, with balls for coefficients.

    Raises `Rejected` unless `state` has the first digits of an equilibrium that is a sink on its class. Each of
    `classes` is a conserved total less its level.
    """

    def __init__(self, variables: Variables, state: Sequence[float], classes: Sequence[Laurent]) -> None:
        count = variables.count
        require(len(state) == count and min(state) >= 0, "the equilibrium does not list the compartments")
        self.variables = variables
        self.absent = [i for i in range(count) if state[i] == 0]
        for i in self.absent:
            require(
                all(map(self.holds_absent, variables.rates[i])), f"{variables.bases[i]} does not stay at 0"
            )
        self.levels = self._enclosed(state, classes)
        require(all(self.levels[j] > 0 for j in variables.definitions), "a sum is 0 at the equilibrium")
        self.units = [flint.arb(1) if j in self.absent else level for j, level in enumerate(self.levels)]
        self._scale = cache(lambda monomial: _power(self.units, monomial))
        self.rates = [self.of(rate, self.units[j]) for j, rate in enumerate(variables.rates)]
        self.identities = {
            j: self.of(terms | {unit(j, variables.size): sp.S.NegativeOne}, self.units[j])
            for j, terms in variables.definitions.items()
        }

    def holds_absent(self, monomial: Monomial) -> bool:
        """Whether it is 0 at the equilibrium."""
        return any(monomial[i] > 0 for i in self.absent)

    def of(self, p: Laurent, divisor: Ball = 1) -> Laurent:
        """An exact polynomial in the model's units, written in the ratios."""
        return {m: ball(c, {}) * self._scale(m) / divisor for m, c in p.items()}

    def _enclosed(self, state: Sequence[float], classes: Sequence[Laurent]) -> list[Ball]:
        """The value of each variable, by the interval Newton method (Moore, 1966).

        With C x = c the classes, the field f - C'(C x - c) has the same equilibria on the class as f, and the same
        eigenvalues but for the zero ones, which it makes negative.
        """
        variables = self.variables
        present = [i for i in range(variables.count) if i not in self.absent]
        field = [dict(rate) for rate in variables.rates[: variables.count]]
        for total in classes:
            for i in present:
                field[i] = added([*field[i].items(), *product(partial(total, i), _negated(total)).items()])
        slopes = [variables.jacobian(f) for f in field]

        def newton(centre: list[Ball], around: list[Ball]) -> list[Ball]:
            at_centre, anywhere = self._extended(centre), self._extended(around)
            matrix = flint.arb_mat([[_value(slopes[i][j], anywhere) for j in present] for i in present])
            try:
                shifts = matrix.solve(flint.arb_mat([[_value(field[i], at_centre)] for i in present]))
            except ZeroDivisionError:
                raise Rejected("the equilibrium is not shown to be simple") from None
            moved = {i: centre[i] - shifts[k, 0] for k, i in enumerate(present)}
            return [moved.get(i, x) for i, x in enumerate(centre)]

        centre = [flint.arb(x) for x in state]
        for _ in range(_NEWTON_STEPS * bool(present)):
            centre = [x.mid() for x in newton(centre, centre)]
        around = [x * flint.arb(1, _RADIUS) for x in centre]
        image = newton(centre, around) if present else centre
        for i in present:
            close = abs(around[i] / state[i] - 1) < _DIGITS
            require(
                close and image[i].is_finite() and around[i].contains(image[i]), "the point is no equilibrium"
            )
        levels = self._extended(around)
        polynomial = flint.arb_mat([[_value(entry, levels) for entry in row] for row in slopes]).charpoly()
        tests = routh_hurwitz(polynomial.coeffs()[::-1], lambda rows: flint.arb_mat(rows).det())
        require(all(test > 0 for test in tests), "the equilibrium is not shown to be a sink")
        return levels

    def _extended(self, state: list[Ball]) -> list[Ball]:
        return [*state, *(_value(terms, state) for terms in self.variables.definitions.values())]


def _negated(p: Laurent) -> Laurent:
    return {monomial: -c for monomial, c in p.items()}


def _power(point: Sequence[Ball], monomial: Monomial) -> Ball:
    return prod((point[j] ** k for j, k in enumerate(monomial) if k), start=flint.arb(1))


def _value(p: Laurent, point: Sequence[Ball]) -> Ball:
    return sum((ball(c, {}) * _power(point, monomial) for monomial, c in p.items()), flint.arb(0))

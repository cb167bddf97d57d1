"""A box of ratios that every solution enters for good, and the functions that are nonnegative on it."""

import math
from collections.abc import Iterable

import flint

from compartmental.algebra import budget
from compartmental.algebra.isolation import Ball
from compartmental.algebra.laurent import Laurent, Monomial, added, product, unit
from compartmental.certificates.records import Part, Polynomial, require
from compartmental.certificates.variables import Ratios

_HIGHEST_POWER, _ROOM = 40, 1e-9


class Box:
    """low <= z <= high from some time on. A variable that is `settled` converges, and both are its limit."""

    def __init__(self, ratios: Ratios) -> None:
        self.ratios, self.size = ratios, ratios.variables.size
        self.low, self.high = [0.0] * self.size, [math.inf] * self.size
        self.settled: set[int] = set()

    def settle(self, variables: Iterable[int]) -> None:
        """These converge to the equilibrium, and so does every sum of such."""
        self.settled |= set(variables)
        known = self.ratios.variables
        self.settled |= {j for j in known.definitions if known.members(j) <= self.settled}
        for j in self.settled:
            self.low[j] = self.high[j] = float(j not in self.ratios.absent)

    def _narrow(self, monomial: Monomial, c: Ball, ceiling: Ball) -> None:
        """By c z <= ceiling or c/z <= ceiling, where the sign of c is known."""
        j, power = next((j, k) for j, k in enumerate(monomial) if k)
        end = ceiling / c
        if not (end > 0 and end.is_finite()):
            return
        if (c > 0) == (power > 0):
            self.high[j] = min(self.high[j], math.nextafter(float((end**power).upper()), math.inf))
        else:
            self.low[j] = max(self.low[j], math.nextafter(float((end**power).lower()), 0))

    def narrow_by(self, p: Laurent, ceiling: Ball) -> None:
        """By p <= ceiling, for each term of p that is one open variable or its reciprocal."""
        for monomial, c in p.items():
            if sum(map(abs, monomial)) == 1 and (c > 0 or c < 0):
                others = self.least({m: d for m, d in p.items() if m != monomial})
                if others is not None:
                    self._narrow(monomial, c, ceiling - others)

    def narrow_by_sums(self) -> None:
        """Each sum bounds its members, and they bound it."""
        for j, identity in self.ratios.identities.items():
            # What is settled is only near its limit, so the equation has a little room.
            room = flint.arb(0 if self.settled.isdisjoint({j, *self.ratios.variables.members(j)}) else _ROOM)
            if all(self.most(m) is not None or m == self.unsettled(m) for m in identity):
                for side in (1, -1):
                    self.narrow_by(self.in_the_limit({m: side * c for m, c in identity.items()}), room)

    def is_compact(self) -> bool:
        """Whether it is bounded, and keeps every denominator away from 0."""
        rates = self.ratios.rates
        return max(self.high) < math.inf and all(self.most(m) is not None for rate in rates for m in rate)

    def most(self, monomial: Monomial) -> Ball | None:
        """The greatest value on the box, or None if there is none."""
        return self._corner(monomial, self.high, self.low)

    def most_inside(self, monomial: Monomial) -> Ball:
        """The greatest value on a bounded box, where each ratio that it does not keep from 0 is at least 1/2."""
        return self._corner(monomial, self.high, [low or 0.5 for low in self.low])

    def _corner(self, monomial: Monomial, tops: list[float], bottoms: list[float]) -> Ball | None:
        value = flint.arb(1)
        for j, k in enumerate(monomial):
            if k:
                end = tops[j] if k > 0 else bottoms[j]
                if end == math.inf or (end == 0 and k < 0):
                    return None
                value *= flint.arb(end) ** k
        return value

    def least(self, p: Laurent) -> Ball | None:
        """A lower bound on the box, term by term. Only a term that is surely positive may be unbounded."""
        total = flint.arb(0)
        for monomial, c in p.items():
            if c > 0:
                smallest = self._corner(monomial, self.low, self.high)
                total += 0 if smallest is None else c * smallest
            elif (most := self.most(monomial)) is None:
                return None
            else:
                total += c.lower() * most
        return total

    def in_the_limit(self, p: Laurent) -> Laurent:
        """With each settled variable at its limit. What tends to 0 may multiply only what is bounded."""
        vanishing = self.settled.intersection(self.ratios.absent)
        kept = []
        for monomial, c in p.items():
            if any(monomial[i] for i in vanishing):
                require(self.most(monomial) is not None, "what tends to 0 multiplies what is not bounded")
            else:
                kept.append((self.unsettled(monomial), c))
        return added(kept)

    def unsettled(self, monomial: Monomial) -> Monomial:
        return (
            tuple(0 if j in self.settled else k for j, k in enumerate(monomial)) if self.settled else monomial
        )

    def polynomial(self, terms: Polynomial) -> Laurent:
        """As a certificate gives it, with balls for coefficients."""
        self.require_monomials(m for m, _ in terms)
        return added((m, flint.arb(c)) for m, c in terms)

    def require_monomials(self, monomials: Iterable[Monomial]) -> None:
        for m in monomials:
            require(len(m) == self.size and max(map(abs, m)) <= _HIGHEST_POWER, "a monomial is malformed")
            require(all(m[i] >= 0 for i in self.ratios.absent), "a term divides by what tends to 0")

    def require_open(self, variables: Iterable[int]) -> None:
        require(
            all(0 <= j < self.size and j not in self.settled for j in variables), "no such variable is open"
        )

    def value_of(self, part: Part, flat: bool) -> Laurent:
        """The part multiplied out. With `flat`, it and its gradient are 0 at the equilibrium, within its face."""
        budget.spend("the check of a proof")
        ratios, one = self.ratios, self.ratios.variables.one
        self.require_open((*part.highs, *part.lows))
        require(
            part.weight >= 0 and all(self.high[j] < math.inf for j in part.highs), "a part may be negative"
        )
        value, form = self.polynomial(((part.factor, part.weight),)), self.polynomial(part.terms)
        for j in part.highs:
            value = product(value, {one: flint.arb(self.high[j]), unit(j, self.size): -1})
        for j in part.lows:
            value = product(value, {one: -flint.arb(self.low[j]), unit(j, self.size): 1})
        flat = flat and not ratios.holds_absent(part.factor)
        if part.kind == "positive":
            require(not flat, "a part is not 0 at the equilibrium")
            return value
        if flat or part.kind == "mean":
            # A square stays nonnegative, and an identity true, whatever constant is taken from its polynomial.
            form = added([*form.items(), *((one, -c) for m, c in form.items() if not ratios.holds_absent(m))])
            form = {m: c for m, c in form.items() if not c.is_zero()}
        if part.kind == "square":
            return product(value, product(form, form))
        if part.kind == "identity":
            require(part.definition in ratios.identities, "an identity names no sum")
            return product(product(value, form), ratios.identities[part.definition or 0])
        # The inequality of the means: z^m - 1 >= m . ln z, and these logarithms cancel in whole numbers.
        require(all(isinstance(c, int) and c > 0 for _, c in part.terms), "a mean has no whole weights")
        require(not any(m[i] for m, _ in part.terms for i in ratios.absent), "a mean holds what tends to 0")
        balanced = all(sum(c * m[j] for m, c in part.terms) == 0 for j in range(self.size))
        require(balanced, "the logarithms in a mean do not cancel")
        return product(value, form)

"""What the checker has accepted so far, in floating point, for the searches that propose the next step."""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from compartmental.algebra.laurent import Laurent, Monomial, added, product, times, unit
from compartmental.certificates.records import Part
from compartmental.certificates.staged import Stages

_CANCELLED = 1e-13


class Wall(NamedTuple):
    """One side of the box."""

    variable: int
    upper: bool


def summed(parts: Iterable[tuple[float, Laurent]]) -> Laurent:
    """A sum of multiples, without the terms that cancel to within rounding."""
    terms = [(monomial, weight * c) for weight, p in parts for monomial, c in p.items()]
    sizes = added((monomial, abs(c)) for monomial, c in terms)
    return {monomial: c for monomial, c in added(terms).items() if abs(c) > _CANCELLED * sizes[monomial]}


def shifted(p: Laurent, factor: Monomial) -> Laurent:
    return {times(monomial, factor): c for monomial, c in p.items()}


class View:
    """The equations of the open variables with the settled ones at their limits, and the box as it stands."""

    def __init__(self, stages: Stages) -> None:
        box, ratios, variables = stages.box, stages.ratios, stages.variables
        self.variables, self.size, self.one = variables, variables.size, variables.one
        self.low, self.high = list(box.low), list(box.high)
        self.is_compact = box.is_compact()
        self.open = [j for j in range(self.size) if j not in box.settled]
        self.absent = [j for j in ratios.absent if j in self.open]
        self.units = [float(scale) for scale in ratios.units]
        self.unit = cache(lambda j, power=1: unit(j, self.size, power))
        vanished = box.settled.intersection(ratios.absent)

        def in_the_limit(p: Laurent) -> Laurent:
            kept = ((m, c) for m, c in p.items() if not any(m[i] for i in vanished))
            return summed((float(c), {box.unsettled(m): 1.0}) for m, c in kept)

        self.rates = {j: in_the_limit(ratios.rates[j]) for j in self.open}
        self.identities = {j: h for j, p in ratios.identities.items() if (h := in_the_limit(p))}
        # What is 0 at the equilibrium has no unit of its own, so the populations lend it theirs.
        self._guess = max(self.units)

    def holds_absent(self, monomial: Monomial) -> bool:
        return any(monomial[i] for i in self.absent)

    def deviation(self, j: int) -> Laurent:
        return {self.unit(j): 1.0} | ({} if j in self.absent else {self.one: -1.0})

    def reach(self, j: int) -> float:
        """About how large the variable gets."""
        if self.high[j] < math.inf:
            return self.high[j]
        return self._guess if j in self.absent else 1.0

    def magnitude(self, monomial: Monomial) -> float:
        """About how large the monomial gets, away from the boundary."""
        return math.prod(self.reach(j) ** k for j, k in enumerate(monomial) if k > 0)

    def most(self, monomial: Monomial) -> float:
        """The greatest value on the box."""
        if not self.is_bounded(monomial):
            return math.inf
        return math.prod((self.high if k > 0 else self.low)[j] ** k for j, k in enumerate(monomial) if k)

    def is_bounded(self, monomial: Monomial) -> bool:
        return all(self.high[j] < math.inf if k > 0 else self.low[j] > 0 for j, k in enumerate(monomial) if k)

    def walls(self, variables: Iterable[int]) -> Iterator[Wall]:
        for j in variables:
            if self.high[j] < math.inf:
                yield Wall(j, True)
            if self.low[j] > 0:
                yield Wall(j, False)

    def part(self, factor: Monomial, wall: Wall | None = None) -> Part:
        """A monomial times a wall."""
        part = Part("positive", 1.0, factor)
        if wall is None:
            return part
        return replace(part, highs=(wall.variable,)) if wall.upper else replace(part, lows=(wall.variable,))

    def multiplier(self, part: Part) -> Laurent:
        """The part without its weight and its form."""
        value = {part.factor: 1.0}
        for j in part.highs:
            value = product(value, {self.one: self.high[j], self.unit(j): -1.0})
        for j in part.lows:
            value = product(value, {self.one: -self.low[j], self.unit(j): 1.0})
        return value

    def used_by(self, j: int) -> set[int]:
        """The variables on which this one depends."""
        terms = self.identities.get(j) or self.rates[j]
        return {i for monomial in terms for i, k in enumerate(monomial) if k}

    def identities_within(self, block: Collection[int]) -> dict[int, Laurent]:
        return {j: h for j, h in self.identities.items() if self.used_by(j) <= set(block)}

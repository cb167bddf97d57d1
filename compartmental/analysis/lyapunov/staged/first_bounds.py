"""The bounds that make the box compact. They come from sums of populations, as in a proof by hand.

While the box is unbounded no rounding error can be charged to it. So these bounds are built term by term, and each
trade of a term for one of lower degree leaves a small surplus.
"""

import math
from collections.abc import Collection, Iterator, Sequence

from compartmental.algebra.laurent import Laurent, Monomial, product, times
from compartmental.analysis.lyapunov.staged.view import View, Wall, shifted, summed
from compartmental.certificates.records import Bound, Part

Weights = dict[int, float]
"""Of compartments, in the model's own units."""
_SURPLUS, _MOST_DONORS = 1 + 1e-6, 4


def ceilings(view: View, groups: Sequence[Collection[int]]) -> Iterator[Bound]:
    """For each group with an unbounded member: its sum, with the groups at whose expense it grows."""
    unbounded = {j for j in view.open if view.high[j] == math.inf}
    for group in (group for group in groups if unbounded.intersection(group)):
        weights = {j: 1.0 for j in group if j in view.open}
        for _ in range(_MOST_DONORS):
            if (bound := _ComparisonBounds(view, weights, unbounded).ceiling()) is not None:
                yield bound
                break
            if not (donor := _donor(view, weights, groups)):
                break
            weights = {j: weights.get(j, 0) + donor.get(j, 0) for j in weights | donor}


def floors(view: View) -> Iterator[Bound]:
    """For each linear sum that is not yet kept from 0: the sum itself, or else one of its members."""
    for n in (n for n in view.open if n in view.identities and not view.low[n]):
        identity, members = view.identities[n], sorted(view.used_by(n) - {n})
        if identity.keys() == {*map(view.unit, (n, *members))}:
            weights = {j: -identity[view.unit(j)] * view.units[n] / view.units[j] for j in members}
            if (bound := _ComparisonBounds(view, weights, members).floor()) is not None:
                terms = ((view.one, -bound.rate * view.units[n]),)
                same = Part("identity", 1.0, view.one, terms, definition=n)
                yield Bound(((view.unit(n), -1.0),), bound.level, bound.rate, (*bound.parts, same))
        yield from filter(None, (_ComparisonBounds(view, {j: -1.0}, [j]).floor() for j in members))


def _rate_of(view: View, weights: Weights) -> Laurent:
    return summed((weight * view.units[j], view.rates[j]) for j, weight in weights.items())


def _donor(view: View, weights: Weights, groups: Sequence[Collection[int]]) -> Weights:
    """A multiple of a group that loses an unbounded term faster than the weighted sum gains it."""
    for monomial, gain in _rate_of(view, weights).items():
        for group in groups if gain > 0 and not view.is_bounded(monomial) else ():
            plain = {j: 1.0 for j in group if j in view.open}
            if (loss := -_rate_of(view, plain).get(monomial, 0.0)) > 0:
                return dict.fromkeys(plain, 2 * gain / loss)
    return {}


class _ComparisonBounds:
    """-F' less some parts, brought down to a constant and terms that are linear in the variables that are `kept`."""

    def __init__(self, view: View, weights: Weights, kept: Collection[int]) -> None:
        self.view, self.weights, self.kept = view, weights, kept
        self.remainder = summed([(-1.0, _rate_of(view, weights))])
        self.parts: list[Part] = []
        self.linear = all(self._trade(monomial) for monomial in self._losses())

    def _losses(self) -> Iterator[Monomial]:
        while losses := [m for m, c in self.remainder.items() if c < 0 and any(m) and not self._is_kept(m)]:
            yield max(losses, key=lambda m: sum(map(abs, m)))

    def _is_kept(self, monomial: Monomial) -> bool:
        return any(monomial == self.view.unit(j) for j in self.kept)

    def _subtract(self, part: Part, value: Laurent) -> None:
        self.parts.append(part)
        self.remainder = summed([(1.0, self.remainder), (-1.0, value)])

    def _trade(self, monomial: Monomial) -> bool:
        """Cancel a denominator against one of its terms, or replace a bounded factor by its end."""
        view, loss = self.view, -self.remainder[monomial] * _SURPLUS
        for n in (n for n in view.identities if monomial[n] < 0):
            identity = view.identities[n]
            divisors = (
                m
                for m, c in identity.items()
                if c > 0 and all(k <= monomial[j] for j, k in enumerate(m) if k)
            )
            if terms := [m for m in divisors if not (view.low[n] and view.is_bounded(m))]:
                term = max(terms, key=identity.__getitem__)
                factor, weight = times(monomial, term, -1), -loss / identity[term]
                part = Part("identity", 1.0, view.one, ((factor, weight),), definition=n)
                self._subtract(part, summed([(weight, shifted(identity, factor))]))
                return True
            if view.low[n]:
                return self._by_wall(monomial, Wall(n, False), loss / view.low[n])
        bounded = [j for j, k in enumerate(monomial) if k > 0 and view.high[j] < math.inf]
        if not bounded or min(monomial) < 0:
            return False
        j = min(bounded, key=lambda j: j in self.kept)
        return self._by_wall(times(monomial, view.unit(j), -1), Wall(j, True), loss)

    def _by_wall(self, factor: Monomial, wall: Wall, weight: float) -> bool:
        part = self.view.part(factor, wall)
        value = summed([(weight, self.view.multiplier(part))])
        self._subtract(Part("positive", weight, factor, highs=part.highs, lows=part.lows), value)
        return True

    def _pull(self, j: int) -> float:
        """The rate per head at which a member falls."""
        return self.remainder.get(self.view.unit(j), 0.0) / (self.weights[j] * self.view.units[j])

    def _bound(self, rate: float) -> Bound:
        view = self.view
        form = {view.unit(j): weight * view.units[j] for j, weight in self.weights.items()}
        left = summed([(1.0, self.remainder), (-rate, form)])
        needed = -sum(c * view.most(m) for m, c in left.items() if c < 0 or not any(m)) / rate
        level = needed + max(1e-3 * abs(needed), 1e-9 * max(map(abs, form.values())))
        return Bound(
            tuple((view.unit(j), weight) for j, weight in self.weights.items()),
            level,
            rate,
            tuple(self.parts),
        )

    def ceiling(self) -> Bound | None:
        if not self.linear:
            return None
        view, members = self.view, [j for j in self.weights if j in self.kept]
        rate = min((pull for j in members if (pull := self._pull(j)) > 0), default=None)
        for j in members:
            # Crowding, -c z^2, lies below each of its tangents.
            if self._pull(j) <= 0 and (crowding := self.remainder.get(view.unit(j, 2), 0.0) / _SURPLUS) > 0:
                rate = rate or -self._pull(j) or 1.0
                level = (rate - self._pull(j)) * self.weights[j] * view.units[j] / (2 * crowding)
                gap = {view.unit(j): 1.0, view.one: -level}
                self._subtract(
                    Part("square", crowding, view.one, tuple(gap.items())),
                    summed([(crowding, product(gap, gap))]),
                )
        if rate is None or min(map(self._pull, members)) <= 0:
            return None
        bound = self._bound(rate / _SURPLUS)
        return bound if bound.level < math.inf else None

    def floor(self) -> Bound | None:
        rate = max(map(self._pull, self.weights))
        if not self.linear or rate <= 0:
            return None
        bound = self._bound(rate * _SURPLUS)
        return bound if bound.level < 0 else None

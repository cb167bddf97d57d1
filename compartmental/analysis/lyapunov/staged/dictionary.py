"""The terms from which a conic program builds V, and the parts into which it may split -V'.

V has a Volterra term for each variable and a full quadratic form. The parts are forms in the deviations u, times
monomials and walls; inflows times squares; and means about chosen centres, whose logarithms must cancel.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy import sparse

from compartmental.algebra import budget
from compartmental.algebra.laurent import Laurent, Monomial, product, times
from compartmental.analysis.lyapunov.staged.linear import (
    ExpandedPart,
    LinearProgram,
    relaxations,
    solved_together,
)
from compartmental.analysis.lyapunov.staged.view import View, shifted, summed
from compartmental.certificates.records import Part

_LEAST_WEIGHT = 0.01
"""Of a Volterra term that must keep its compartment from 0, as a share of the margin."""


class ConicDictionary:
    """For one closed block of variables. Each `level` has more parts than the one before."""

    def __init__(self, view: View, block: Sequence[int], level: int) -> None:
        self.view, self.block = view, block
        self.compartments = [j for j in block if j < view.variables.count]
        self.sums = [j for j in block if j >= view.variables.count]
        self.identities = view.identities_within(block)
        self._edges = [j for j in block if not view.low[j] and j not in view.absent]
        self.volterra = {j: self._volterra_slope(j) for j in block}
        self.core = list(dict.fromkeys([view.one, *(m for slope in self.volterra.values() for m in slope)]))
        self.inflows = {
            m: (j, -c) for j in self._edges for m, c in self.volterra[j].items() if m[j] < 0 and c < 0
        }
        """The unbounded terms of -V', each with its compartment and its coefficient for a weight of 1."""
        self.quadratic = {
            (i, j): summed((1.0, product(view.deviation(a), view.rates[b])) for a, b in ((i, j), (j, i)))
            for k, i in enumerate(self.compartments)
            for j in self.compartments[: k + 1]
        }
        # Rounding costs all margins about alike, and that of the widest variable cannot exceed 1/spread^2.
        widest = max((self.spread(j) for j in block if j not in view.absent), default=1.0)
        self.margins = {j: 1 / self.spread(j) / (1 if j in view.absent else widest) for j in block}
        self.least_weights = {j: _LEAST_WEIGHT / self.flow(j) for j in self._edges if j in self.compartments}
        self.forms = [(part, self._basis(part)) for part in dict.fromkeys(self._form_multipliers(level))]
        self.pieces = [*self._inflow_squares(with_walls=level != 1), *self._on_the_face()]
        self.means: list[tuple[Part, list[Monomial]]] = []
        self._add_means(level)
        self._keep_balancing_steps()
        self.pieces += self._identities()

    def spread(self, j: int) -> float:
        """The size of the variable's deviation."""
        return self.view.high[j] if j in self.view.absent else max(1.0, self.view.high[j] - 1)

    def flow(self, j: int) -> float:
        """The rate at which a compartment is renewed."""
        view = self.view
        return (
            sum(abs(c) * (view.magnitude(m) if j in view.absent else 1) for m, c in view.rates[j].items()) / 2
        )

    def reserve(self) -> Laurent:
        """The margins, with each sum's deviation written in the compartments, and the least weights of V."""
        view, parts = self.view, [(w, self.volterra[j]) for j, w in self.least_weights.items()]
        for j, margin in self.margins.items():
            u = summed([(1.0, view.deviation(j)), (1.0, self.identities.get(j, {}))])
            parts.append((margin, u if j in view.absent else product(u, u)))
        return summed(parts)

    def identities_of_reserve(self, share: float) -> Iterator[Part]:
        """With h = 0 the equation of a sum, (u + h)^2 = u^2 + (2 u + h) h."""
        for j in self.sums:
            weight = float(share * self.margins[j])
            terms = summed([(2 * weight, self.view.deviation(j)), (weight, self.identities[j])])
            yield Part("identity", 1.0, self.view.one, tuple(terms.items()), definition=j)

    def _volterra_slope(self, j: int) -> Laurent:
        view = self.view
        factor = {view.one: 1.0} if j in view.absent else {view.one: 1.0, view.unit(j, -1): -1.0}
        return summed([(1.0, product(factor, view.rates[j]))])

    def _is_admissible(self, monomial: Monomial) -> bool:
        """Whether it grows no faster near the boundary than some term of V' does."""
        if any(monomial[i] < 0 for i in self.view.absent):
            return False
        return any(all(monomial[i] >= m[i] for i in self._edges) for m in (self.view.one, *self.inflows))

    def _form_multipliers(self, level: int) -> Iterator[Part]:
        """1, the reciprocal of each denominator, and each rate per head, with what they leave below their ceilings.

        At the last level, each inflow over its compartment too.
        """
        view = self.view
        yield view.part(view.one)
        for j in self.block:
            if j in self.sums or (view.low[j] and view.unit(j, -1) in self.core):
                yield view.part(view.unit(j, -1))
                yield from (view.part(view.unit(j, -1), wall) for wall in view.walls([j]))
        for j in self.compartments:
            for rate in (times(m, view.unit(j), -1) for m in view.rates[j] if m[j] > 0):
                yield view.part(rate)
                for i in (i for i, k in enumerate(rate) if k > 0):
                    yield view.part(times(rate, view.unit(i), -1), next(view.walls([i])))
        yield from (view.part(view.unit(j)) for j in self.block if j in view.absent)
        if level > 2:
            yield from (view.part(m) for m in self.core if min(m) < 0 and self._is_admissible(m))

    def _basis(self, multiplier: Part) -> list[Laurent]:
        """The deviations, less one for each total that is settled; and 1, if the multiplier is 0 at the equilibrium."""
        view, kept = self.view, list(self.compartments)
        for identity in (h for n, h in self.identities.items() if n not in view.open):
            if members := [j for j in kept if view.unit(j) in identity and j not in view.absent]:
                kept.remove(max(members, key=lambda j: identity[view.unit(j)]))
        basis = [{m: c / self.spread(j) for m, c in view.deviation(j).items()} for j in kept]
        return [{view.one: 1.0}, *basis] if view.holds_absent(multiplier.factor) else basis

    def _square(self, multiplier: Part, root: Laurent) -> ExpandedPart:
        part = replace(multiplier, kind="square", terms=tuple(root.items()))
        return ExpandedPart(part, product(self.view.multiplier(part), product(root, root)))

    def _inflow_squares(self, with_walls: bool) -> Iterator[ExpandedPart]:
        """For each inflow a to a compartment y: a (y - 1)^2/y and (a - y)^2/y, alone and times walls."""
        view = self.view
        for j in (j for j in self.compartments if j not in view.absent):
            for inflow in (m for m in view.rates[j] if not m[j]):
                ratio = times(inflow, view.unit(j), -1)
                near = [j, *(n for n in self.sums if inflow[n])]
                for wall in (None, *view.walls(self.block if with_walls else near)):
                    yield self._square(view.part(ratio, wall), view.deviation(j))
                if view.holds_absent(inflow) or not any(inflow):
                    continue
                gap = {inflow: 1.0, view.unit(j): -1.0}
                for wall in (None, next(view.walls([j]))):
                    yield self._square(view.part(view.unit(j, -1), wall), gap)

    def _on_the_face(self) -> Iterator[ExpandedPart]:
        """Parts that are 0 wherever the absent compartments are."""
        view = self.view
        vanishing = [m for m in self.monomials(self.forms, []) if view.holds_absent(m)]
        yield from (ExpandedPart(view.part(m), {m: 1.0}) for m in vanishing)
        for piece in relaxations(view, filter(view.holds_absent, self.core)):
            if piece.part.kind == "positive" and view.holds_absent(piece.part.factor):
                yield piece

    def monomials(
        self, forms: Iterable[tuple[Part, list[Laurent]]], pieces: Iterable[ExpandedPart]
    ) -> list[Monomial]:
        """Those of V', and of these parts."""
        found = dict.fromkeys(
            [*self.core, *self.reserve(), *(m for slope in self.quadratic.values() for m in slope)]
        )
        for part, basis in forms:
            span = {m: 1.0 for p in basis for m in p}
            found |= product(self.view.multiplier(part), product(span, span))
        for piece in pieces:
            found |= piece.value
        return list(found)

    def _add_means(self, level: int) -> None:
        view, one = self.view, self.view.one
        known = self.monomials(self.forms, self.pieces)
        reciprocals = [view.unit(j, -1) for j in self.sums]
        if level:
            known += [times(m, r, power) for m in self.core for r in reciprocals for power in (1, -1)]
        self._add_mean(view.part(one), known)
        for j in view.absent:
            if j in self.block:
                self._add_mean(view.part(view.unit(j)), known)
        if not level:
            return
        centres = [*reciprocals, *filter(view.is_bounded, self.core), *map(view.unit, self.block)]
        for centre in dict.fromkeys(centres):
            if any(centre) and not (view.holds_absent(centre) and sum(map(abs, centre)) == 1):
                self._add_mean(view.part(centre), [*known, *(times(m, centre) for m in self.core)])
        for wall in view.walls(self.sums if level == 1 else self.block):
            self._add_mean(view.part(one, wall), self.core)
            if wall.variable in self.sums:
                reciprocal = view.unit(wall.variable, -1)
                self._add_mean(view.part(reciprocal, wall), [times(m, reciprocal) for m in self.core])

    def _add_mean(self, multiplier: Part, monomials: Iterable[Monomial]) -> None:
        """The mean about this centre, with the step from it to each monomial."""
        budget.spend("the search for a Lyapunov function")
        view = self.view
        usable = [m for m in dict.fromkeys(monomials) if m != multiplier.factor and self._is_admissible(m)]
        steps = np.array(usable, dtype=int).reshape(-1, view.size) - multiplier.factor
        if len(steps := steps[~steps[:, view.absent].any(axis=1)]):
            self.means.append((replace(multiplier, kind="mean"), list(map(tuple, steps.tolist()))))

    def _keep_balancing_steps(self) -> None:
        """Leave out each step that is in no positive combination of sum 0. Its weight would have to be exactly 0."""
        programs = []
        for _, steps in self.means:
            count, exponents = len(steps), np.array(steps).T
            both = np.c_[exponents, exponents]
            # Each weight is a part up to 1, which is rewarded, and a remainder.
            cost, high = np.repeat([-1.0, 0.0], count), np.repeat([1.0, np.inf], count)
            matrix = sparse.csr_array(np.r_[both, -both.sum(axis=0, keepdims=True)])
            programs.append(LinearProgram(cost, matrix, np.zeros(len(both) + 1), np.zeros(2 * count), high))
        pairs = zip(self.means, solved_together(programs), strict=True)
        kept = ((part, list(compress(steps, x > 0.5))) for (part, steps), x in pairs if x is not None)
        self.means = [(part, steps) for part, steps in kept if steps]

    def _identities(self) -> Iterator[ExpandedPart]:
        """The equation of each sum, times every monomial that brings in no new one."""
        view, known = self.view, dict.fromkeys(self.monomials(self.forms, self.pieces))
        for part, steps in self.means:
            known |= dict.fromkeys(times(m, step) for m in view.multiplier(part) for step in steps)
        for n, identity in self.identities.items():
            first = next(iter(identity))
            for factor in (times(m, first, -1) for m in known):
                if any(factor) and all(times(factor, m) in known for m in identity):
                    centre = {} if view.holds_absent(factor) else identity
                    value = summed([(1.0, shifted(identity, factor)), (-1.0, centre)])
                    yield ExpandedPart(Part("identity", 1.0, view.one, ((factor, 1.0),), definition=n), value)

    @property
    def unknowns(self) -> int:
        entries = sum(math.comb(len(basis) + 1, 2) for _, basis in self.forms)
        return entries + len(self.pieces) + sum(len(steps) for _, steps in self.means)

"""One stage of a proof: a function V that falls on a compact box, and so settles its variables.

Theorem. Let V depend on some variables alone, and let -V' be at least a positive form in their deviations on the
box, once the settled variables are at their limits. Then those variables converge to the equilibrium.

1. A ratio y that the box does not keep from 0 has a logarithm in V only with a positive weight. Each monomial of
   the proof is bounded, or has a surplus to cover it. So on the way to their limits, the settled variables lower
   -V' by at most an amount that tends to 0.
2. From some time on, V therefore falls wherever such a y is below 1/2. V stays bounded, and y stays away from 0.
3. The limit set is then compact and invariant, and V is smooth and does not rise on it. A whole solution in it
   starts and ends where V' = 0, which is where V = 0. So V is constant along it (LaSalle, 1960).

Numbers in a certificate are rounded, so -V' less the parts and the margins is a small remainder, not 0. Each of
these vanishes with its gradient at z = 1, within the face of the equilibrium. So the remainder is there the sum of
c T over its terms c z^m, with T = z^m - 1 - m . (z - 1). Let k = |m|, and let s be the largest deviation of a
variable in m. If s <= 1/(k + 2), then |T| <= 2 (k + 2)^2 s^2 by Taylor's theorem. Otherwise 1 + s <= (k + 3) s, so
that |T - z^m| <= 2 (k + 3)^2 s^2, and z^m <= B (k + 3)^2 s^2 wherever z^m <= B (1 + s)^2. The margins must exceed
the sum of these errors. A term with c < 0 may divide by a y as above. B is then taken where y >= 1/2; and where
y < 1/2, the term must be outweighed by one with c > 0 that divides by the same y. A part may divide by a
compartment in which V is smooth; the inequality then reaches that compartment's face by continuity.
"""

from collections import defaultdict

import flint

from compartmental.algebra.isolation import Ball
from compartmental.algebra.laurent import Laurent, Monomial, combined, product, times, unit
from compartmental.certificates.box import Box
from compartmental.certificates.records import Descent, require

_NO_SUM = "-dV/dt is not the sum of the parts"


def check_descent(box: Box, step: Descent) -> set[int]:
    """The variables that must start positive, once the step is shown to follow."""
    absent = box.ratios.absent
    margins, weights = dict(step.margins), dict(step.weights)
    box.require_open(margins)
    inside = {*weights, *(j for *pair, _ in step.quadratic for j in pair)}
    require(inside <= margins.keys() and all(m > 0 for m in margins.values()), "a variable has no margin")
    guarded = {j for j, w in weights.items() if w and j not in absent and not box.low[j]}
    require(all(weights[j] > 0 for j in guarded), "a logarithm in V has a negative weight")
    falling = _falling(box, weights, step)
    singular = {m: c for m, c in falling.items() if box.most(m) is None}
    require(all(c > 0 for c in singular.values()), "V may rise without bound near the boundary")
    # An inflow from a compartment that dies out only makes V fall faster.
    fading = {m for m in singular if any(m[i] for i in absent if i in box.settled)}
    falling = {m: c for m, c in falling.items() if m not in fading}
    reserve = (
        (-flint.arb(margin), _deviation(box, j) if j in absent else product(*[_deviation(box, j)] * 2))
        for j, margin in margins.items()
    )
    parts = ((-1, box.value_of(part, flat=True)) for part in step.parts)
    remainder = box.in_the_limit(combined([(1, falling), *reserve, *parts]))
    on_face = {m: c for m, c in remainder.items() if not box.ratios.holds_absent(m)}
    moments = (sum((c * m[j] for m, c in on_face.items()), flint.arb(0)) for j in range(box.size))
    require(all(moment.contains(0) for moment in (sum(on_face.values(), flint.arb(0)), *moments)), _NO_SUM)
    _require_surplus(box, remainder, box.in_the_limit({m: c for m, c in falling.items() if m in singular}))
    require(all(error < margins.get(j, 0) for j, error in _errors(box, remainder, margins).items()), _NO_SUM)
    return guarded


def _deviation(box: Box, j: int) -> Laurent:
    return {unit(j, box.size): 1} | ({} if j in box.ratios.absent else {box.ratios.variables.one: -1})


def _falling(box: Box, weights: dict[int, float], step: Descent) -> Laurent:
    """-V', in all the variables."""
    one, ratios = box.ratios.variables.one, box.ratios
    slopes = [
        (w, j, {one: 1} if j in ratios.absent else {one: 1, unit(j, box.size, -1): -1})
        for j, w in weights.items()
    ]
    slopes += [(c, j, _deviation(box, i)) for *pair, c in step.quadratic for i, j in (pair, pair[::-1])]
    return combined((-flint.arb(c), product(slope, ratios.rates[j])) for c, j, slope in slopes)


def _require_surplus(box: Box, remainder: Laurent, inflows: Laurent) -> None:
    """Each unbounded term that may be negative is at most a multiple of an inflow over its compartment."""
    owed: dict[Monomial, Ball] = defaultdict(flint.arb)
    for monomial, c in remainder.items():
        if box.most(monomial) is None and not c > 0:
            multiples = {m: most for m in inflows if (most := box.most(times(monomial, m, -1))) is not None}
            require(multiples, "a monomial of the proof is not bounded")
            payer = min(multiples, key=lambda m: float(multiples[m] / inflows[m]))
            owed[payer] += abs(c) * multiples[payer]
    require(all(remainder[m] > debt for m, debt in owed.items()), _NO_SUM)


def _errors(box: Box, remainder: Laurent, margins: dict[int, float]) -> dict[int, Ball]:
    """How much of each margin the remainder can take."""
    errors: dict[int, Ball] = defaultdict(flint.arb)
    for monomial, c in remainder.items():
        degree = sum(map(abs, monomial))
        if lacking := [i for i in box.ratios.absent if monomial[i]]:
            if not c > 0:
                i = max(lacking, key=lambda i: margins.get(i, 0) * box.high[i])
                errors[i] += abs(c) * box.most_inside(times(monomial, unit(i, box.size), -1))
        elif degree > 1 or min(monomial) < 0:
            size = 0 if c > 0 else box.most_inside(_less_two_factors(box, monomial))
            for j in (j for j, k in enumerate(monomial) if k):
                errors[j] += abs(c) * (size + 2) * (degree + 3) ** 2
    return errors


def _less_two_factors(box: Box, monomial: Monomial) -> Monomial:
    """Without the two largest factors of its numerator, each of which is at most 1 + s."""
    for _ in range(2):
        if factors := [j for j, k in enumerate(monomial) if k > 0]:
            monomial = times(monomial, unit(max(factors, key=box.high.__getitem__), box.size), -1)
    return monomial

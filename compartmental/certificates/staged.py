"""Global stability at given values, in stages: bounds that shrink a box, and functions that fall on it.

Theorem. Let solutions exist for all time and stay nonnegative, let x* be a sink on its class, and let the steps
below settle every compartment. Then x* is asymptotically stable, and attracts every solution of its class that
starts with the sums and the `guarded` variables positive, and within the premises' region.

A total with N' = a - k N, or N' = 0, is settled from the start. Each step may use what those before it have shown.

Bound. If r (L - F) - F' exceeds a positive constant on the box, then F < L from some time on, by comparison with a
linear equation. Where a term of F is one variable or its reciprocal, that narrows the box.

Descent. A function V that falls on the box settles its variables, by the theorem of `descent`.
"""

import flint
import sympy as sp

from compartmental.algebra.isolation import precision
from compartmental.algebra.laurent import added, combined, nonzero
from compartmental.certificates.box import Box
from compartmental.certificates.descent import check_descent
from compartmental.certificates.existence import require_existence
from compartmental.certificates.records import Bound, Descent, Staged, require
from compartmental.certificates.reduction import Reduction
from compartmental.certificates.variables import Ratios, Variables

_BITS = 256


class Stages:
    """What the steps so far have shown. A step that is rejected changes nothing."""

    def __init__(self, reduction: Reduction, theorem: Staged) -> None:
        self.reduction, totals = reduction, reduction.totals
        self.variables = variables = Variables(reduction.domain.field, theorem.sums)
        require(set(totals.values()) <= set(variables.bases), "a total is not among the sums")
        require(theorem.levels.keys() == totals.keys() - reduction.limits.keys(), "a total has no level")
        require(all(level.is_number for level in theorem.levels.values()), "a level is no number")
        require_existence(variables, theorem.populations)
        classes = [variables.table(totals[n] - level) for n, level in theorem.levels.items()]
        with precision(_BITS):
            self.ratios = Ratios(variables, theorem.state, classes)
            for form, level in reduction.within.items():
                room = self.ratios.of(variables.table(level - form))
                inside = sum(c for m, c in room.items() if not self.ratios.holds_absent(m))
                require(not inside < 0, f"the equilibrium has {form} above its level")
        self.box = Box(self.ratios)
        self.box.settle(variables.bases.index(form) for form in totals.values())
        with precision(_BITS):
            self.box.narrow_by_sums()
        self.guarded: set[int] = set()
        """The variables that must start positive, since the proof divides by them."""
        self.boxes: list[tuple[list[float], list[float]]] = []
        """The box of each descent."""

    def positive_at_start(self) -> list[sp.Expr]:
        """The variables that must start positive, less those that the others fill at once or that hold them."""
        variables, reduction = self.variables, self.reduction
        sums = [
            variables.bases[j] for j, terms in variables.definitions.items() if variables.one not in terms
        ]
        needed = [variables.bases[j] for j in sorted(self.guarded)]
        living = {form: reduction.domain.variable() for form in sums}
        for x in needed[::-1]:
            if x in reduction.spread(
                {y for y in needed if y != x and y.is_Symbol}, reduction.domain.field, living
            ):
                needed.remove(x)
        held = {variables.bases.index(x) for x in needed}
        lacking = (
            variables.bases[j]
            for j in map(variables.bases.index, sums)
            if held.isdisjoint({j, *variables.members(j)})
        )
        return [*needed, *lacking]

    def take(self, step: Bound | Descent) -> None:
        """Raise `Rejected` unless the step follows."""
        with precision(_BITS):
            if isinstance(step, Bound):
                self._bound(step)
            else:
                self._descent(step)
            self.box.narrow_by_sums()

    def _bound(self, step: Bound) -> None:
        box, one = self.box, self.variables.one
        box.require_monomials(m for m, _ in step.form)
        box.require_open(j for m, _ in step.form for j, k in enumerate(m) if k)
        require(step.rate > 0, "the rate of a bound is not positive")
        form = added((m, sp.Rational(c)) for m, c in step.form)
        rate, level = sp.Rational(step.rate), sp.Rational(step.level)
        pull = nonzero(combined([(rate, {one: level}), (-rate, form), (-1, self.variables.rate_of(form))]))
        parts = ((-1, box.value_of(part, flat=False)) for part in step.parts)
        remainder = box.in_the_limit(combined([(1, self.ratios.of(pull)), *parts]))
        least = box.least(remainder)
        require(least is not None and least > 0, "a bound does not follow")
        terms = box.in_the_limit(self.ratios.of(form))
        self.guarded |= {j for m in (*terms, *remainder) for j, k in enumerate(m) if k < 0 and not box.low[j]}
        box.narrow_by(terms, flint.arb(step.level))

    def _descent(self, step: Descent) -> None:
        require(self.box.is_compact(), "the solutions were not shown to stay bounded")
        self.guarded |= check_descent(self.box, step)
        self.boxes.append((list(self.box.low), list(self.box.high)))
        self.box.settle(j for j, _ in step.margins)


def check_staged(reduction: Reduction, theorem: Staged) -> Stages:
    stages = Stages(reduction, theorem)
    for step in theorem.steps:
        stages.take(step)
    require(stages.box.settled >= set(range(stages.variables.count)), "not every compartment is settled")
    return stages

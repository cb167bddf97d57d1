"""How far the rates and the conditions of events can move within a window of time, while the state stands still.

Each formula e(t) gets a radius r with |e(t) - e(m)| <= r for every t within `HALF_WIDTH` of the middle m, by
midpoint-radius interval arithmetic. A window never holds a switching time, so tables, floors and conditions on time
alone are constant in it.
"""

from dataclasses import dataclass
from functools import cache

import sympy as sp
from sympy.core.relational import Relational

from compartmental.diagnostics import bad_request
from compartmental.numerics.compile.lowering import Slots
from compartmental.numerics.compile.problem import Problem
from compartmental.numerics.compile.program import Program
from compartmental.system import TIME

HALF_WIDTH = sp.Symbol("half the window")


@dataclass(frozen=True)
class Enclosure:
    """Its programs are evaluated at the middle of a window. Their state ends with half the window's width."""

    total: Program
    """The sum of the rates, and its radius."""
    gaps: Program
    """For each comparison in an event's condition: the difference of its sides, and then its radius."""


def enclosure(problem: Problem) -> Enclosure:
    system = problem.system
    slots = Slots(system, varying=[HALF_WIDTH])
    radius = _Radii(slots).of
    rates = [flow.rate for flow in system.flows]
    conditions = [system.expand(event.condition) for event in system.events if event.condition is not None]
    comparisons = sorted(sp.Tuple(*conditions).atoms(Relational), key=sp.default_sort_key)
    gaps = [comparison.lhs - comparison.rhs for comparison in comparisons]
    return Enclosure(
        Program.of(slots, [sp.Add(*rates), sp.Add(*map(radius, rates))]),
        Program.of(slots, [part for gap in gaps for part in (gap, radius(gap))]),
    )


def _size(value: sp.Expr) -> sp.Expr:
    return sp.Abs(value, evaluate=False)


def _largest(*values: sp.Expr) -> sp.Expr:
    return sp.Max(*values, evaluate=False)


class _Radii:
    def __init__(self, slots: Slots) -> None:
        self._slots = slots
        self.of = cache(self._radius)

    def _moves(self, formula: sp.Basic) -> bool:
        return TIME in self._slots.inputs(formula)

    def _radius(self, formula: sp.Expr) -> sp.Expr:
        slots = self._slots
        if not self._moves(formula) or formula in slots.tables or isinstance(formula, sp.floor | sp.ceiling):
            return sp.S.Zero
        if formula == TIME:
            return HALF_WIDTH
        if formula in slots.definitions:
            return self.of(slots.definitions[formula])
        if isinstance(formula, sp.Piecewise):
            return self._choice(formula)
        radii = [self.of(part) for part in slots.parts(formula)]
        if not any(radius != 0 for radius in radii):
            return sp.S.Zero
        if formula.is_Add or isinstance(formula, sp.sin | sp.cos | sp.tanh | sp.Abs | sp.Min | sp.Max):
            return sp.Add(*radii)  # None of these moves faster than its arguments together.
        if formula.is_Mul:
            return _product(formula, radii)
        if isinstance(formula, sp.exp):
            return formula * (sp.exp(radii[0]) - 1)
        if isinstance(formula, sp.log):
            return _logarithm(formula.args[0], radii[0])
        if formula.is_Pow:
            return self._power(formula, *radii)
        remedy = "Put the factor that varies with time outside the sum, or try --method tau-leap."
        raise bad_request(
            "there is no exact stochastic run: a sum over a large matrix varies with time", remedy
        )

    def _power(self, power: sp.Pow, of_base: sp.Expr, of_exponent: sp.Expr) -> sp.Expr:
        if of_exponent != 0:
            exponent = sp.Mul(power.exp, sp.log(power.base, evaluate=False), evaluate=False)
            return power * (sp.exp(self.of(exponent)) - 1)
        # A power is monotone in the size of its base, and an odd one is steepest away from 0.
        size = _size(power.base)
        ends = (size + of_base, _largest(size - of_base, sp.S.Zero))
        return _largest(*(_size(end**power.exp - size**power.exp) for end in ends))

    def _choice(self, choice: sp.Piecewise) -> sp.Expr:
        comparisons = sp.Tuple(*(test for _, test in choice.args)).atoms(Relational)
        if any(self._slots.reads_state(c) and self._moves(c) for c in comparisons):
            # Such a condition can change anywhere, so every piece may be reached.
            return _largest(*(_size(piece - choice) + self.of(piece) for piece, _ in choice.args))
        pieces = [(self.of(piece), test) for piece, test in choice.args]
        return sp.Piecewise(*pieces, evaluate=False) if any(r != 0 for r, _ in pieces) else sp.S.Zero


def _product(product: sp.Mul, radii: list[sp.Expr]) -> sp.Expr:
    """The factors that stand still stay one product, so that 0/0 among them is still no contact."""
    still = sp.Mul(*(factor for factor, radius in zip(product.args, radii, strict=True) if radius == 0))
    size, total = sp.S.One, sp.S.Zero
    for factor, radius in zip(product.args, radii, strict=True):
        if radius != 0:
            size, total = size * _size(factor), total * (_size(factor) + radius) + size * radius
    return _size(still) * total


def _logarithm(argument: sp.Expr, radius: sp.Expr) -> sp.Expr:
    """Not a number where the window reaches 0, and then the window is shortened."""
    return sp.log(argument) - sp.log(argument - radius)

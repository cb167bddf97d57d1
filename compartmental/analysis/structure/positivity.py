"""That no compartment can turn negative.

Theorem (Nagumo, 1942). If a continuous field with unique solutions points into a closed box on each face, they stay
in it. A root such as sqrt(S) has no value outside, which serves as well.
 A share such as S/N has no limit where N = 0, so the theorem also needs each such corner to be harmless, in
that every loss there tends to 0, or out of reach, in that N falls at most in proportion to itself.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import combinations, islice, product

import sympy as sp
from sympy.core.relational import Relational

from compartmental.algebra import budget
from compartmental.algebra.calculus import when_empty
from compartmental.algebra.signs import sign, with_signs
from compartmental.system import Range, System

Corner = frozenset[sp.Symbol]
_MOST_CORNERS = 64
_ANY_ORDER = 1e3
"""Stands for an order that is not known."""


def is_nonnegative(expression: sp.Expr, system: System) -> bool:
    """Proved inside the ranges, whichever piece of an `if`, `min` or `max` is in force."""
    budget.spend("the invariant region")
    if expression.has(sp.Piecewise):
        choice = min(expression.atoms(sp.Piecewise), key=sp.default_sort_key)
        return all(
            is_nonnegative(sp.S(expression.xreplace({choice: piece})), system) for piece, _ in choice.args
        )
    if expression.has(sp.Min, sp.Max) and (expression := with_signs(expression, system)).has(sp.Min, sp.Max):
        choice = min(expression.atoms(sp.Min, sp.Max), key=sp.default_sort_key)
        return all(
            is_nonnegative(sp.S(expression.xreplace({choice: piece})), system) for piece in choice.args
        )
    return sign(expression, system) in (0, 1)


def on_orthant(system: System) -> System:
    """The system without the declared ranges of its counts. They bound the initial state, and not the solutions."""
    if not any(c.range.declared for c in system.compartments):
        return system
    widened = (
        replace(c, range=Range(-sp.oo if c.range.reaches_below_zero else sp.S.Zero))
        for c in system.compartments
    )
    return replace(system, compartments=tuple(widened))


def with_invariant_ranges(system: System) -> System:
    """The system with the declared ranges of its compartments, if solutions are proved to stay in them."""
    for compartment, slope in zip(system.compartments, system.rhs, strict=True):
        for end, inward in ((compartment.range.low, slope), (compartment.range.high, -slope)):
            if end.is_infinite or end == 0:
                continue
            if not is_nonnegative(sp.S(inward.xreplace({compartment.symbol: end})), system):
                return on_orthant(system)
    return system


def may_turn_negative(system: System, values: Mapping[sp.Symbol, sp.Expr]) -> tuple[str, ...]:
    """The compartments that are not proved to stay nonnegative, once these values are put in."""
    field = {x: sp.S(slope.xreplace(values)) for x, slope in zip(system.states, system.rhs, strict=True)}
    doubtful = {
        x
        for x, slope in field.items()
        if system.quantities[x.name].range.reaches_below_zero
        or not is_nonnegative(when_empty(slope, x), system)
        or may_slip_past_zero(system, x, slope)
    }
    doubtful = doubtful.union(*unsafe_corners(system, values))
    return tuple(x.name for x in system.states if x in doubtful)


def may_slip_past_zero(system: System, x: sp.Symbol, slope: sp.Expr) -> bool:
    """Whether a solution may go on below x = 0, whatever the slope is on that face."""
    beyond = when_empty(_from_below(slope, x), x) if slope.has(sp.Piecewise) else None
    if beyond is not None and beyond != when_empty(slope, x) and not is_nonnegative(beyond, system):
        return True
    return any(
        _can_pass_zero(term, x, system.states) and not is_nonnegative(term, system)
        for term in sp.Add.make_args(slope)
    )


def _from_below(slope: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """The slope with the pieces that are in force just below x = 0.

    A field that jumps on a face holds solutions there only if it does not point outwards beyond it.
    """
    below = {x: sp.Dummy(negative=True)}
    ties = (test for test in slope.atoms(Relational) if _vanishes(test.lhs - test.rhs, frozenset([x])))
    return sp.S(slope.xreplace({test: _on_side(test, below) for test in ties if test.has(x)}))


def _on_side(test: Relational, side: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    try:
        return test.xreplace(side)
    except TypeError:  # A root has no value there, so no solution goes on.
        return test


def unsafe_corners(system: System, values: Mapping[sp.Symbol, sp.Expr]) -> list[Corner]:
    """Those that are shown neither to be harmless nor to be out of reach."""
    field = {x: sp.S(slope.xreplace(values)) for x, slope in zip(system.states, system.rhs, strict=True)}
    return [corner for corner in set(_corners(field)) if not _is_safe(system, field, corner)]


def _corners(field: Mapping[sp.Symbol, sp.Expr]) -> Iterator[Corner]:
    """The sets of compartments whose being empty makes a denominator 0."""
    for base in {power.base for slope in field.values() for power in slope.atoms(sp.Pow) if _divides(power)}:
        members = sorted(base.free_symbols & field.keys(), key=str)
        factors = [term.free_symbols & field.keys() for term in sp.Add.make_args(sp.expand_mul(base))]
        # In a polynomial one factor of each term vanishes. Inside a function, any compartments may have to.
        subsets = (some for size in range(1, len(members)) for some in combinations(members, size))
        candidates = product(*factors) if base.is_polynomial(*members) else subsets
        for corner in map(frozenset, (members, *islice(candidates, _MOST_CORNERS)) if members else ()):
            if _vanishes(base, corner):
                yield corner


def _vanishes(formula: sp.Expr, corner: Corner) -> bool:
    return sp.S(formula.xreplace(dict.fromkeys(corner, sp.S.Zero))) in (0, sp.nan)


def _can_pass_zero(term: sp.Expr, x: sp.Symbol, states: Collection[sp.Symbol]) -> bool:
    """A loss that vanishes with x can still carry it on: x^I is 1 where I = 0, and sqrt(abs(x)) goes on below 0."""
    powers = [p for p in term.atoms(sp.Pow) if not p.exp.is_Integer and _vanishes(p.base, frozenset([x]))]
    even = any(p.base.has(sp.Abs, sp.Max) or any(q.exp.is_even for q in p.base.atoms(sp.Pow)) for p in powers)
    return any(p.exp.has(*states) for p in powers) or (even and _order(term, frozenset([x])) < 1)


def _divides(power: sp.Pow) -> bool:
    return bool(power.exp.could_extract_minus_sign())


def _is_safe(system: System, field: Mapping[sp.Symbol, sp.Expr], corner: Corner) -> bool:
    def losses(slope: sp.Expr) -> Iterator[sp.Expr]:
        return (term for term in sp.Add.make_args(slope) if not is_nonnegative(term, system))

    harmless = all(_order(loss, corner) > 0 for x in corner for loss in losses(field[x]))
    return harmless or all(_order(loss, corner) >= 1 for loss in losses(sp.Add(*(field[x] for x in corner))))


def _order(formula: sp.Expr, corner: Corner) -> float:
    """A power k such that the formula is at most a multiple of d^k, at a small distance d from the corner."""
    if formula.free_symbols.isdisjoint(corner):
        return math.inf if formula == 0 else 0.0
    if formula.is_Symbol:
        return 1.0
    if isinstance(formula, sp.Piecewise):
        guarded = formula.func(
            *((piece, test.xreplace(dict.fromkeys(corner, sp.S.Zero))) for piece, test in formula.args)
        )
        return math.inf if guarded == 0 else min(_order(piece, corner) for piece, _ in formula.args)
    if formula.is_Pow:
        # Of an exponent that is a parameter, only the sign is known.
        power = (
            float(formula.exp)
            if formula.exp.is_number
            else -_ANY_ORDER
            if _divides(formula)
            else 1 / _ANY_ORDER
        )
        return power * (_lower_order(formula.base, corner) if power < 0 else _order(formula.base, corner))
    orders = [_order(part, corner) for part in formula.args]
    if formula.is_Mul:
        return sum(orders)
    if formula.is_Add or isinstance(formula, sp.Max | sp.Abs):
        return min(orders)
    return max(orders) if isinstance(formula, sp.Min) else min(0.0, *orders)


def _lower_order(denominator: sp.Expr, corner: Corner) -> float:
    """A power k such that a denominator is at least a multiple of d^k."""
    orders = [_order(term, corner) for term in sp.Add.make_args(denominator)]
    if min(orders) > 0:
        return max(orders)
    return _ANY_ORDER if _vanishes(denominator, corner) else 0.0

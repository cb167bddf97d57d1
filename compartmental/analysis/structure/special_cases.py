"""Systems made from another by putting numbers in for the time or for parameters."""

import random
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import sympy as sp
from sympy.core.relational import Relational

from compartmental.scope import Scope
from compartmental.system import TIME, System


def with_numbers(system: System, values: Mapping[sp.Symbol, sp.Expr]) -> System:
    """The system with these parameters replaced by numbers, less the flows that then vanish."""
    return system.rewritten(lambda formula: formula.xreplace(values)) if values else system


def at_time_zero(system: System) -> tuple[System, Scope]:
    """The autonomous system with the rates of the start, and the scope in which they are those.

    A switch on parameters alone, such as the date of a change, is thrown, so that only the branch in force remains.
    """
    frozen = with_numbers(replace(system, events=()), {TIME: sp.S.Zero})
    known, thrown, conditions = dict(system.values), {}, []
    for definition in frozen.definitions:
        if definition.expression.is_number:
            known[sp.Symbol(definition.name)] = definition.expression
    tests = {test for formula in frozen.formulas for test in formula.atoms(Relational)}
    for test in sorted(
        (test for test in tests if test.free_symbols <= known.keys()), key=sp.default_sort_key
    ):
        thrown[test] = sp.S(test.xreplace(known))
        if (held := frozen.expand(test if thrown[test] else test.negated)).is_Relational:
            conditions.append(held)
    return frozen.rewritten(lambda formula: formula.xreplace(thrown)), Scope(conditions=tuple(conditions))


def pinned_at_ends(system: System) -> dict[sp.Symbol, sp.Expr]:
    """The parameters whose value is an end of their range, where a theorem for the interior does not reach."""
    ends = {p.symbol: (p.range.low, p.range.high) for p in system.parameters}
    return {p: value for p, value in system.values.items() if value in ends.get(p, ())}


def without_zeros(system: System) -> System:
    """The system less the terms that a parameter of value 0 switches off."""
    zeros = {symbol: value for symbol, value in system.values.items() if value == 0}
    return with_numbers(system, zeros) if zeros else system


def at_a_corner(formulas: Iterable[sp.Expr], values: Mapping[sp.Symbol, sp.Expr]) -> set[sp.Symbol]:
    """The symbols in each `min`, `max`, `abs`, `floor` or condition that is at a tie, where there may be no derivative."""
    found: set[sp.Symbol] = set()
    kinds = (sp.Min, sp.Max, sp.Abs, sp.floor, sp.ceiling, Relational)
    for part in {part for formula in formulas for part in formula.atoms(*kinds)}:
        levels = [sp.S(argument.xreplace(values)) for argument in part.args]
        if not all(level.is_number for level in levels):
            continue
        if isinstance(part, sp.Min | sp.Max):
            tied = levels.count(part.func(*levels)) > 1
        elif isinstance(part, sp.floor | sp.ceiling):
            tied = bool(levels[0].is_integer)
        else:
            tied = levels[0] == (levels[1] if part.is_Relational else 0)
        found |= part.free_symbols if tied else set()
    return found


def with_trial_values(system: System, count: int = 40) -> Iterator[System]:
    """The system with values made up, inside the ranges, for whatever has none. They are the same on every call."""
    draw = random.Random(0)
    for _ in range(count):
        values = {}
        for quantity in (q for q in system.quantities.values() if q.value is None):
            share = sp.Rational(draw.randrange(5, 95), 101)
            low, high = quantity.range.low, quantity.range.high
            if low.is_finite and high.is_finite:
                values[quantity.name] = low + (high - low) * share
            else:
                scale = (
                    1
                    if 1 - quantity.symbol in sp.Tuple(*system.rates).atoms(sp.Add)
                    else draw.choice((1, 1, 7))
                )
                values[quantity.name] = high - share if high.is_finite else sp.Max(low, 0) + share * scale
        yield system.with_unchecked_values(values)


def has_pieces(system: System) -> bool:
    """Whether a rate has an `if`, `min`, `max` or `abs` of the compartments."""
    choices = (part for rate in system.rates for part in rate.atoms(sp.Piecewise, sp.Max, sp.Min, sp.Abs))
    return any(choice.has(*system.states) for choice in choices)

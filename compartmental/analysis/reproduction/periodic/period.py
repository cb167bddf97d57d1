"""The period of a model, read off its formulas at its values."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import sympy as sp

from compartmental.algebra.calculus import derivative
from compartmental.numerics.compile.problem import compiled
from compartmental.system import TIME, Formulas, System

_MOST_CYCLES = 1000
"""Of the shortest cycle within the period."""


def fixed_values(system: System) -> Formulas:
    """The values of the parameters that no event sets."""
    changed = {sp.Symbol(name) for event in system.events for name, _ in event.assignments}
    return {symbol: value for symbol, value in system.values.items() if symbol not in changed}


def period_of(system: System) -> float | None:
    """None unless every rate and every event is shown to repeat after one time."""
    if any(event.period is None or event.until is not None for event in system.events):
        return None
    values = fixed_values(system)
    effects = (effect for event in system.events for _, effect in event.assignments)
    formulas = sp.Tuple(*(f for f in (*system.rates, *map(system.expand, effects)) if f.has(TIME))).xreplace(
        values
    )
    pulses = [sp.S(system.expand(event.period).xreplace(values)) for event in system.events]
    cycles = [*_cycles(formulas), *(float(pulse) if pulse.is_number else math.nan for pulse in pulses)]
    if not cycles or not all(0 < cycle < math.inf for cycle in cycles):
        return None
    ratios = (Fraction(cycle / min(cycles)).limit_denominator(_MOST_CYCLES) for cycle in cycles)
    if (count := math.lcm(*(ratio.numerator for ratio in ratios))) > _MOST_CYCLES:
        return None
    period = count * min(cycles)
    if not all(_is_whole(period / cycle) for cycle in cycles) or any(
        _drift(f, period) != 0 for f in formulas
    ):
        return None
    return period / 2 if not system.events and _repeats_after(system, period / 2) else period


def _cycles(formulas: sp.Basic) -> Iterator[float]:
    """The time in which each sine or cosine goes round, and that between the steps of each floor."""
    for part in formulas.atoms(sp.sin, sp.cos, sp.floor, sp.ceiling):
        if (speed := derivative(part.args[0], TIME)).is_number and speed != 0:
            yield (2 * math.pi if isinstance(part, sp.sin | sp.cos) else 1) / abs(float(speed))


def _is_whole(number: float) -> bool:
    return math.isfinite(number) and abs(number - round(number)) <= 1e-9 * max(1, abs(number))


def _drift(formula: sp.Basic, period: float) -> float:
    """By how much the formula grows in one period, if that is the same at all times; else NaN."""
    if not formula.has(TIME):
        return 0.0
    if formula == TIME:
        return period
    drifts = [_drift(part, period) for part in formula.args]
    if formula.is_Add or formula.is_Relational:
        total = sum(drifts) if formula.is_Add else drifts[0] - drifts[1]
        return 0.0 if abs(total) <= 1e-12 * sum(map(abs, drifts)) else total if formula.is_Add else math.nan
    if isinstance(formula, sp.floor | sp.ceiling):
        return round(drifts[0]) if _is_whole(drifts[0]) else math.nan
    if isinstance(formula, sp.sin | sp.cos):
        return 0.0 if _is_whole(drifts[0] / (2 * math.pi)) else math.nan
    if all(drift == 0 for drift in drifts):
        return 0.0
    if (
        formula.is_Mul
        and (factor := formula.as_independent(TIME, as_Add=False))[0].is_number
        and not factor[1].is_Mul
    ):
        return float(factor[0]) * _drift(factor[1], period)
    return math.nan


def _repeats_after(system: System, time: float) -> bool:
    """Whether smooth rates repeat already after this time, as the square of a sine does after half its cycle."""
    if any(rate.has(sp.Piecewise, sp.floor, sp.ceiling, sp.Min, sp.Max) for rate in system.rates):
        return False
    problem, times = compiled(system), np.linspace(0, time, 4001)
    states = np.random.default_rng(0).uniform(0.5, 1.5, (problem.size, len(times)))
    values, data = problem.values_of(system), problem.data_of(system)
    now, later = (problem.rates.table(t, states, values, data) for t in (times, times + time))
    return bool((np.abs(now - later) <= 1e-13 * np.abs(now).max(axis=1, keepdims=True)).all())

"""The values of one parameter at which R0 = 1, such as the critical rate of vaccination."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import pairwise

import numpy as np
import sympy as sp

from compartmental.algebra import budget, rational
from compartmental.analysis.linearisation import Linearisation, NoDerivative
from compartmental.analysis.next_generation import dies_out, r0, spectral_radius
from compartmental.diagnostics import bad_request
from compartmental.result import Result
from compartmental.system import Quantity, System


@dataclass(frozen=True)
class Crossing:
    value: float
    rising: bool
    """Whether R0 grows with the parameter there."""


@dataclass(frozen=True)
class Critical(Result):
    topic = "critical"

    parameter: str
    value: float | None = None
    """The crossing nearest to the parameter's own value."""
    formula: sp.Expr | None = None
    crossings: tuple[Crossing, ...] = ()
    reason: str | None = None


def critical_value(system: System, parameter: str) -> Critical:
    """Where R0 crosses 1 as the parameter (or a control, held constant) runs over its range."""
    choices = [q.name for q in (*system.parameters, *system.controls)]
    if parameter not in choices:
        near = get_close_matches(parameter, choices, 1)
        remedy = f"Did you mean {near[0]}?" if near else f"Choose among {', '.join(choices[:30])}."
        raise bad_request(f"{parameter} is not a parameter of this model", remedy)
    quantity, p = system.quantities[parameter], sp.Symbol(parameter)
    own = float(system.values.get(p, 0))
    if quantity in system.controls:
        others = tuple(c for c in system.controls if c != quantity)
        system = replace(system, controls=others, parameters=(*system.parameters, quantity))
    system = system.uncontrolled
    threshold = r0(system)
    if threshold.F is None or threshold.V is None:
        return Critical(parameter, reason=threshold.reason or "F and V are not known as formulas")
    if parameter in threshold.pinned:
        return Critical(parameter, reason=f"the disease-free state changes in kind when {parameter} leaves 0")
    # Values that are written in the parameter move with it.
    written = {q.symbol: system.expand(q.value) for q in system.quantities.values() if q.value is not None}
    written.pop(p, None)
    written.update({t.symbol: t.expression for t in threshold.totals})
    known = {s: _resolved(value, written) for s, value in written.items()}
    moving = {s: value for s, value in known.items() if value.has(p)}
    F, V = threshold.F.xreplace(known), threshold.V.xreplace(known)
    roots = _linear_roots(threshold.V.xreplace(moving), threshold.F.xreplace(moving), p)
    if missing := sorted(s.name for s in (F.free_symbols | V.free_symbols) - {p}):
        formula = roots[0] if len(roots) == 1 and threshold.routes else None
        return Critical(parameter, formula=formula, reason=f"no value for {', '.join(missing)}")
    if not (F.has(p) or V.has(p)):
        return Critical(parameter, reason=f"R0 does not depend on {parameter}")
    populations = [v.xreplace(known) for v in (threshold.disease_free or {}).values()]

    def excess(value: float) -> float:
        at = Linearisation(system, {p: value}, (), numeric=True)
        try:
            gains, losses = (np.array([[at(e)[0] for e in row] for row in m.tolist()]) for m in (F, V))
            valid = all(at(v)[0] >= 0 for v in populations if v.free_symbols == {p})
        except (NoDerivative, OverflowError):
            return math.nan
        transfers = losses - np.diag(np.diag(losses))
        valid = valid and gains.min() >= 0 and transfers.max() <= 0 and dies_out(losses)
        return spectral_radius(gains, losses) - 1 if valid else math.nan

    numbers = {root: sp.S(root.xreplace(known)) for root in roots}
    hints = {root: float(value) for root, value in numbers.items() if value.is_number and value.is_real}
    crossings = _crossings(excess, _grid(quantity, own, list(hints.values())))
    if not crossings:
        return Critical(parameter, reason=f"R0 was not found to cross 1 in the range of {parameter}")
    nearest = min(crossings, key=lambda c: abs(c.value - own)).value
    formula = next((root for root, v in hints.items() if math.isclose(v, nearest, rel_tol=1e-8)), None)
    return Critical(parameter, nearest, formula, crossings)


def _resolved(value: sp.Expr, written: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    while any(s in written for s in value.free_symbols):
        value = sp.S(value.xreplace(written))
    return value


def _linear_roots(V: sp.Matrix, F: sp.Matrix, p: sp.Symbol) -> list[sp.Expr]:
    """R0 = 1 makes det(V - F) vanish. These are the roots of its factors of degree one."""
    try:
        with budget.step(0.2):
            factors = [f.as_base_exp() for f in sp.Mul.make_args(rational.det(V - F))]
            linear = [f for f, power in factors if power.is_positive and f.is_Add and f.has(p)]
            lines = [(f.xreplace({p: 0}), f.diff(p)) for f in linear if sp.count_ops(f) < 400]
            return [
                rational.factor(-b / a) for b, a in lines if not a.has(p) and sp.S(b).is_finite is not False
            ]
    except (budget.OutOfBudget, ZeroDivisionError):
        return []


def _grid(quantity: Quantity, own: float, hints: list[float]) -> list[float]:
    low, high = (
        float(e) if e.is_number else side
        for e, side in ((quantity.range.low, -math.inf), (quantity.range.high, math.inf))
    )
    spread = (abs(own) or 1.0) * np.concatenate([np.logspace(-12, 12, 49), np.logspace(-2, 2, 81)])
    points = {low, high, 0.0, 1.0, *spread, *-spread, *(h * side for h in hints for side in (0.999, 1.001))}
    if math.isfinite(high - low):
        points.update(np.linspace(low, high, 101))
    return sorted(float(x) for x in points if low <= x <= high and math.isfinite(x))


def _crossings(excess: Callable[[float], float], grid: list[float]) -> tuple[Crossing, ...]:
    from scipy.optimize import brentq

    samples = [(x, y) for x in grid if abs(y := excess(x)) > 1e-13 or math.isnan(y)]
    found = []
    for (a, before), (b, after) in pairwise(samples):
        if before * after < 0:
            root = brentq(lambda x: np.nan_to_num(excess(x), nan=1.0), a, b, xtol=1e-300, disp=False)
            if abs(excess(root)) < 1e-8:
                found.append(Crossing(float(root), after > 0))
    return tuple(found)

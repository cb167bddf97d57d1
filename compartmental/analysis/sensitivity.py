"""Normalised sensitivity indices (p/y) dy/dp of R0 and of the endemic levels (Chitnis et al., 2008)."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from compartmental.algebra import budget, rational
from compartmental.analysis.equilibria import equilibria
from compartmental.analysis.linearisation import Linearisation, NoDerivative, NoValue
from compartmental.analysis.next_generation import Reproduction, perron_vector, r0
from compartmental.analysis.structure import conserved
from compartmental.result import Result
from compartmental.system import System

Indices = dict[str, float]


@dataclass(frozen=True)
class Sensitivity(Result):
    """Conserved totals are held fixed. A parameter carries along those whose values are written in it."""

    topic = "sensitivity"

    r0: Indices | None = None
    formulas: dict[str, sp.Expr] = field(default_factory=dict)
    """The indices of R0 that have a short formula."""
    reason: str | None = None
    endemic: dict[str, Indices] | None = None
    """For each compartment that is positive at `state`, its index to each parameter."""
    state: dict[str, float] | None = None
    endemic_reason: str | None = None


class _NoIndex(Exception):
    """The message says why."""


def sensitivity(system: System) -> Sensitivity:
    """The relative change of R0, and of each endemic level, for a relative change of each parameter."""
    system = system.uncontrolled
    threshold = r0(system)
    indices = reason = endemic = state = endemic_reason = None
    try:
        indices = _of_r0(system, threshold)
    except _NoIndex as error:
        reason = str(error)
    try:
        state = _endemic_state(system)
        endemic = _of_levels(system, state)
    except (_NoIndex, budget.OutOfBudget) as error:
        endemic_reason = str(error)
    return Sensitivity(indices, _formulas(system, threshold), reason, endemic, state, endemic_reason)


def _scaled(system: System, slopes: Mapping[sp.Symbol, float]) -> Indices:
    """p dy/dp for each parameter, from the partial derivatives of y."""
    parameters = [p for p in system.parameters if p.symbol in system.values]
    total = {p.symbol: 0.0 for p in parameters}
    written = {p.symbol: p.value for p in parameters if p.value is not None and p.value.free_symbols}
    at = Linearisation(system, system.initial, total, numeric=True)
    pending = [(p, slope) for p, slope in slopes.items() if p in total]
    while pending:
        p, slope = pending.pop()
        total[p] += slope
        if p in written:
            pending += [(q, slope * inner) for q, inner in at(written[p])[1].items()]
    return {p.name: float(slope * float(system.values[p])) + 0.0 for p, slope in total.items()}


def _varying(system: System) -> list[sp.Symbol]:
    return [p for p, value in system.values.items() if value != 0]


def _of_r0(system: System, threshold: Reproduction) -> Indices:
    """For a simple root, d rho = w (dF - rho dV) u / (w V u), with w and V u the Perron vectors."""
    rho, K = threshold.value, threshold.next_generation
    if rho is None:
        raise _NoIndex(threshold.reason)
    if threshold.F is None or threshold.V is None or K is None:
        raise _NoIndex("F and V are not known as formulas")
    if rho == 0:
        raise _NoIndex("R0 is 0, so it has no relative change")
    if (np.abs(np.linalg.eigvals(K) - rho) < 1e-9 * rho).sum() > 1:
        raise _NoIndex("two cycles of transmission tie for R0, so it has no derivative")
    at = Linearisation(system, threshold.constants, _varying(system), numeric=True)
    slopes: dict[sp.Symbol, float] = {}
    try:
        V = np.array([[at(entry)[0] for entry in row] for row in threshold.V.tolist()])
        left, right = perron_vector(K.T), perron_vector(K)
        u = np.linalg.solve(V, right)
        for matrix, weight in ((threshold.F, 1 / rho), (threshold.V, -1.0)):
            for (i, j), entry in matrix.todok().items():
                for p, slope in at(entry)[1].items():
                    slopes[p] = slopes.get(p, 0.0) + weight * left[i] * slope * u[j] / (left @ right)
        return _rounded(_scaled(system, slopes))
    except (NoDerivative, NoValue):
        raise _NoIndex("R0 has no derivative at these values") from None


def _rounded(indices: Indices) -> Indices:
    """With what is only the rounding error of a cancellation put to 0."""
    noise = 1e-14 * max(map(abs, indices.values()), default=0.0)
    return {name: index if abs(index) > noise else 0.0 for name, index in indices.items()}


def _formulas(system: System, threshold: Reproduction) -> dict[str, sp.Expr]:
    formula = threshold.formula
    if formula is None or formula.has(sp.Max) or sp.count_ops(formula) > budget.allowance(60):
        return {}
    carrying = {
        s for p in system.parameters if p.value is not None for s in system.expand(p.value).free_symbols
    }
    powers = [factor.as_base_exp() for factor in sp.Mul.make_args(formula)]
    found = {}
    try:
        with budget.step(0.1):
            for p in (
                q.symbol for q in system.parameters if formula.has(q.symbol) and q.symbol not in carrying
            ):
                parts = (p * (b**e).diff(p) / b**e for b, e in powers if (b**e).has(p))
                written = sp.Add(*parts)
                index = min(written, rational.factor(written), key=sp.count_ops)
                if sp.count_ops(index) <= 30:
                    found[p.name] = index
    except (budget.OutOfBudget, ZeroDivisionError):
        pass
    return found


def _endemic_state(system: System) -> dict[str, float]:
    """The stable equilibrium with infection, or failing that the one with the most compartments."""
    if not system.autonomous:
        raise _NoIndex("the model depends on time, through t or an event")
    found = equilibria(system)
    infected = [e for e in found.equilibria if e.kind in ("endemic", "boundary")]
    if not infected:
        raise _NoIndex(
            "there is no isolated endemic equilibrium at these values"
            if found.complete
            else found.reason or "no endemic equilibrium was found"
        )
    return max(infected, key=lambda e: (bool(e.stable), len(e.support))).state


def _of_levels(system: System, state: dict[str, float]) -> dict[str, Indices]:
    """By the implicit function theorem, J dx = -f_p dp on the face and conservation class of the state."""
    present = [x for x in system.states if state[x.name] > 0]
    parameters = _varying(system)
    point = {x: state[x.name] for x in system.states}
    at = Linearisation(system, point, [*present, *parameters], numeric=True)
    functions = [*system.rhs, *(t.expression for t in conserved(system))]
    try:
        gradients = [at(f)[1] for f in functions]
    except (NoDerivative, NoValue):
        raise _NoIndex("the rates have no derivative at the endemic equilibrium") from None
    jacobian = np.array([[g.get(x, 0.0) * point[x] for x in present] for g in gradients])
    forcing = np.array([[g.get(p, 0.0) for p in parameters] for g in gradients])
    scale = np.abs(jacobian).max(axis=1, keepdims=True)
    scale[scale == 0] = 1.0
    changes, _, rank, _ = np.linalg.lstsq(jacobian / scale, -forcing / scale, rcond=1e-13)
    if rank < len(present):
        raise _NoIndex("the Jacobian is singular at the endemic equilibrium")
    return {
        x.name: _rounded(_scaled(system, dict(zip(parameters, row, strict=True))))
        for x, row in zip(present, changes, strict=True)
    }

"""The basic reproduction number, by the next-generation matrix (van den Driessche and Watmough, 2002)."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from compartmental.algebra import budget, rational
from compartmental.analysis.disease_free import Rest, steady_state
from compartmental.analysis.linearisation import Linearisation, NoDerivative, NoValue
from compartmental.analysis.routes import gathered, radius
from compartmental.analysis.siphons import Names, network
from compartmental.analysis.structure import (
    Total,
    at_time_zero,
    declared_names,
    in_order,
    named_outflows,
    shortest_sum,
    without_zeros,
)
from compartmental.diagnostics import ModelError
from compartmental.result import Result, plain
from compartmental.system import Flow, System

Entries = dict[tuple[int, int], Any]
_MOST_SYMBOLIC = 40
_MOST_CLOSED_FORM = 16


@dataclass(frozen=True)
class Hypothesis:
    statement: str
    holds: bool | None
    """At the model's values; None where some are missing."""


@dataclass(frozen=True)
class Strain:
    """A cycle of transmission that spreads on its own, such as a strain or an isolated patch."""

    compartments: tuple[str, ...]
    value: float | None
    formula: sp.Expr | None
    invasion: dict[str, float | None] = field(default_factory=dict)
    """Its number where another strain, named by its compartments, is at a stable endemic state alone."""


@dataclass(frozen=True)
class Reproduction(Result):
    topic = "r0"

    value: float | None = None
    formula: sp.Expr | None = None
    """In parameters and the symbols of `totals`."""
    infected: tuple[str, ...] = ()
    reason: str | None = None
    """Why there is no value."""
    disease_free: dict[str, sp.Expr] | None = None
    totals: tuple[Total, ...] = ()
    F: sp.Matrix | None = None
    V: sp.Matrix | None = None
    new: tuple[Flow, ...] = ()
    next_generation: np.ndarray | None = field(default=None, compare=False)
    """F V^-1 at the model's values."""
    right_vector: dict[str, float] | None = None
    """How new infections come to be shared among the compartments."""
    left_vector: dict[str, float] | None = None
    """What a new infection in each compartment contributes to later generations."""
    outflows: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    """The names in which `short_formula`, `routes` and `K` are written."""
    short_formula: sp.Expr | None = None
    routes: dict[str, sp.Expr] = field(default_factory=dict)
    route_values: dict[str, float] = field(default_factory=dict)
    K: sp.Matrix | None = None
    strains: tuple[Strain, ...] = ()
    hypotheses: tuple[Hypothesis, ...] = ()
    notes: tuple[str, ...] = ()
    pinned: tuple[str, ...] = ()
    """Parameters whose values were put in, so that the formulas need not hold for other values."""
    frozen_at: float | None = None
    """The time at which the rates were taken, where they depend on it."""
    _declared: frozenset[str] = frozenset()

    @property
    def constants(self) -> dict[sp.Symbol, sp.Expr]:
        """The value of each total that has one."""
        return {t.symbol: t.value for t in self.totals if t.value is not None}

    def to_dict(self) -> dict[str, Any]:
        unnamed = {t.symbol: t.expression for t in self.totals if t.symbol.name not in self._declared}
        formula = None if self.formula is None else self.formula.xreplace(unnamed)
        new = [{"source": f.source, "target": f.target, "name": f.name} for f in self.new]
        return {**Result.to_dict(replace(self, new=())), "formula": plain(formula), "new": new}


def r0(system: System) -> Reproduction:
    """R0, the spectral radius of F V^-1 at the disease-free state; or the reason that there is none."""
    if (system := system.uncontrolled).autonomous:
        return _r0(system, budget.allowance(1000))
    found = _r0(at_time_zero(system), budget.allowance(1000))
    note = "The model depends on time or has events. Its rates are frozen at t = 0, so this is no threshold for later."
    return replace(found, frozen_at=0.0, notes=(note, *found.notes))


def r0_in(system: System, parameter: str) -> Reproduction:
    """With formulas in this parameter, even if its value of 0 has switched a flow off."""
    found = r0(system)
    if parameter in found.pinned and system.values.get(sp.Symbol(parameter)) == 0:
        return r0(system.with_unchecked_values({parameter: sp.Rational(1, 1000)}))
    return found


@lru_cache(maxsize=16)
def _r0(system: System, _allowance: int) -> Reproduction:
    touched = {end for f in system.flows for end in (f.source, f.target)}
    if idle := [c for c in system.compartments if c.name not in touched]:
        # A compartment that no flow touches, such as a fixed total, is a constant.
        if moving := tuple(c for c in system.compartments if c.name in touched):
            found = _r0(
                replace(system, compartments=moving, parameters=(*system.parameters, *idle)), _allowance
            )
            state = found.disease_free and found.disease_free | {c.name: c.symbol for c in idle}
            constants = (Total(c.symbol, c.symbol, system.initial.get(c.symbol)) for c in idle)
            return replace(found, disease_free=state, totals=(*found.totals, *constants))
    result = _derive(system)
    # A rate of 0, such as no vaccination, can leave the general disease-free state unreachable.
    doubtful = result.disease_free is None or any(h.holds is False for h in result.hypotheses)
    if doubtful and (plainer := without_zeros(system)) is not system:
        zeros = tuple(s.name for s, value in system.values.items() if value == 0)
        if (second := _derive(plainer)).disease_free is not None:
            note = f"This holds with {', '.join(zeros)} at 0."
            result = replace(second, notes=(*second.notes, note), pinned=(*second.pinned, *zeros))
    if system.infected and (fault := network(system).fault(system.infected)):
        note = f"`infected: {', '.join(system.infected)}` is not used: {fault}."
        result = replace(result, notes=(note, *result.notes))
    return replace(result, _declared=frozenset(declared_names(system)))


def _derive(system: System) -> Reproduction:
    net = network(system)
    infected = in_order(system, net.infected)
    if not infected:
        if any(target in net.naive for _, target in net.contacts):
            return Reproduction(
                reason="there is no disease-free state: infection arises with nobody infected"
            )
        return Reproduction(reason="no set of compartments sustains itself by transmission")
    # What multiplies without the infection, such as a logistic host, belongs to the disease-free state.
    others = [name for members in net.cycles if members.isdisjoint(net.infected) for name in members]
    occupied = net.filled([*net.naive, *others]) - net.infected
    large = len(infected) > budget.allowance(_MOST_SYMBOLIC)
    with budget.step(0.5):
        rest = None if large else steady_state(system, occupied, {})
    exact = rest is not None
    if rest is None:
        rest = steady_state(system, occupied, system.values)
    if rest is None:
        return Reproduction(
            infected=infected, reason="no disease-free equilibrium with people in it was found"
        )
    exact = exact and not any(v.has(sp.Float) for v in rest.state.values())
    state = {x.name: v for x, v in rest.state.items()}
    result = Reproduction(infected=infected, disease_free=state, totals=rest.totals)
    if system.new is None:
        new = net.transmissions(net.infected, occupied)
    else:
        new = [k for k, f in enumerate(system.flows) if f.name in system.new and f.target in net.infected]
        if idle := [name for name in system.new if all(system.flows[k].name != name for k in new)]:
            result = _noted(result, f"`new: {', '.join(idle)}` is not counted: it enters no infected class.")
        new = new or net.transmissions(net.infected, occupied)
    try:
        result, new = _numbers(system, rest, new, result)
        if not exact:
            why = "the model is too large for the budget (--budget raises it)"
            why = why if large else "the disease-free state was found at these values only"
            result = _noted(result, f"Formulas are left out: {why}.")
        else:
            with budget.step(0.5):
                result = _formulas(system, rest, new, result)
    except NoDerivative as error:
        reason = f"the rate of {error} has no derivative at the disease-free state"
        return replace(result, value=None, reason=reason)
    except budget.OutOfBudget as error:
        result = _noted(result, f"Formulas are left out: {error}.")
    except ModelError as error:
        result = replace(result, reason=result.reason or error.diagnostics[0].message)
    return _with_strains(system, occupied, replace(result, new=tuple(system.flows[k] for k in new)))


def _noted(result: Reproduction, note: str) -> Reproduction:
    return replace(result, notes=(*result.notes, note))


def _split(
    system: System, rest: Rest, infected: Sequence[str], new: Sequence[int], numeric: bool
) -> tuple[Entries, Entries]:
    """The entries of F and V that are not zero."""
    place = {sp.Symbol(name): i for i, name in enumerate(infected)}
    row = {name: i for i, name in enumerate(infected)}
    known = {**system.values, **rest.constants} if numeric else {}
    at = Linearisation(system, {x: v.xreplace(known) for x, v in rest.state.items()}, place, numeric)
    at.constants = rest.constants
    F: Entries = defaultdict(int)
    V: Entries = defaultdict(int)
    counted = set(new)
    for k, flow in enumerate(system.flows):
        if flow.source not in row and flow.target not in row:
            continue
        try:
            value, slopes = at(flow.rate)
            if value != 0 and (abs(value) > 1e-12 if numeric else not rational.is_zero(value)):
                raise NoDerivative
        except (NoDerivative, OverflowError):
            raise NoDerivative(f"{flow.source or ''} -> {flow.target or ''}".strip()) from None
        gains, side = (F, 1) if k in counted else (V, -1)
        for x, slope in slopes.items():
            if flow.target in row:
                gains[row[flow.target], place[x]] += side * slope
            if flow.source in row:
                V[row[flow.source], place[x]] += slope
    return F, V


def _arrays(
    system: System, rest: Rest, infected: Sequence[str], new: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    F, V = arrays = np.zeros((2, len(infected), len(infected)))
    for array, entries in zip(arrays, _split(system, rest, infected, new, numeric=True), strict=True):
        for index, entry in entries.items():
            array[index] = entry
    return F, V


def dies_out(V: np.ndarray) -> bool:
    """For a matrix with no positive entry off its diagonal: whether it is a nonsingular M-matrix."""
    try:
        stay = np.linalg.solve(V, np.ones(len(V)))
    except np.linalg.LinAlgError:
        return False
    return bool(stay.min() > 0 and (stay * np.abs(np.diag(V))).max() < 1e14)


def spectral_radius(F: np.ndarray, V: np.ndarray) -> float:
    rows = np.flatnonzero(F.any(axis=1))
    small = np.linalg.solve(V.T, F[rows].T)[rows]
    return float(np.abs(np.linalg.eigvals(small)).max(initial=0.0))


def perron_vector(K: np.ndarray) -> np.ndarray:
    """The nonnegative eigenvector of the spectral radius, with sum 1."""
    rows = np.flatnonzero(K.any(axis=1))
    roots, vectors = np.linalg.eig(K[np.ix_(rows, rows)])
    vector = np.zeros(len(K))
    vector[rows] = np.abs(vectors[:, roots.real.argmax()])
    return vector / vector.sum()


def _numbers(
    system: System, rest: Rest, new: list[int], result: Reproduction
) -> tuple[Reproduction, list[int]]:
    names = result.infected
    try:
        F, V = _arrays(system, rest, names, new)
    except (NoValue, ModelError):
        needed = {s for f in system.flows if {f.source, f.target} & set(names) for s in _symbols(system, f)}
        needed = (needed - set(system.states)).union(*(v.free_symbols for v in rest.state.values()))
        needed -= {t.symbol for t in rest.totals}
        needed = needed.union(*(t.expression.free_symbols for t in rest.totals))
        return replace(result, reason=f"no value for {', '.join(system.missing(needed))}"), new
    entering = network(system).entries(frozenset(names))
    if system.new is None and not dies_out(V) and not set(entering) <= set(new):
        note = "All that enters the infected set counts as new, since it grows without transmission."
        return _numbers(system, rest, sorted({*new, *entering}), _noted(result, note))
    slack = 1e-13 * max(np.abs(F).max(), np.abs(V).max())
    hypotheses = (
        Hypothesis("new infections are nonnegative (F >= 0)", bool(F.min() >= -slack)),
        Hypothesis(
            "transfers between infected classes are nonnegative",
            bool((V - np.diag(np.diag(V))).max() <= slack),
        ),
        Hypothesis(
            "without new infections the infected classes empty (V is a nonsingular M-matrix)", dies_out(V)
        ),
        Hypothesis("the disease-free state is stable in the absence of infection", rest.stable),
    )
    result = replace(result, hypotheses=hypotheses)
    if failed := [h.statement for h in hypotheses[:3] if not h.holds]:
        return replace(result, reason=f"the next-generation theorem needs that {failed[0]}, which fails"), new
    K = np.linalg.solve(V.T, F.T).T
    result = replace(result, value=spectral_radius(F, V), next_generation=K)
    blocks = _blocks(
        len(names), list(zip(*(k.tolist() for k in np.nonzero(np.abs(F) + np.abs(V))), strict=True))
    )
    strains = [
        Strain(tuple(names[i] for i in block), spectral_radius(F[square], V[square]), None)
        for block in blocks
        if F[square := np.ix_(block, block)].any()
    ]
    if result.value:
        right, left = (dict(zip(names, perron_vector(m).tolist(), strict=True)) for m in (K, K.T))
        result = replace(result, right_vector=right, left_vector=left)
    return replace(result, strains=tuple(strains)), new


def _symbols(system: System, flow: Flow) -> set[sp.Symbol]:
    return system.expand(flow.rate).free_symbols


def _blocks(size: int, pattern: Sequence[tuple[int, int]]) -> list[list[int]]:
    return sorted(map(sorted, strongly_connected_components((range(size), pattern))))


def _formulas(system: System, rest: Rest, new: Sequence[int], result: Reproduction) -> Reproduction:
    names, size = result.infected, len(result.infected)
    tidying = (gathered, shortest_sum)
    F, V = (
        sp.Matrix(sp.SparseMatrix(size, size, {index: tidy(sp.S(e)) for index, e in entries.items()}))
        for entries, tidy in zip(_split(system, rest, names, new, numeric=False), tidying, strict=True)
    )
    result = replace(result, F=F, V=V)
    if result.hypotheses and result.value is None:
        return result
    blocks = _blocks(size, [(i, j) for i in range(size) for j in range(size) if F[i, j] != 0 or V[i, j] != 0])
    blocks = [block for block in blocks if any(f != 0 for f in F.extract(block, block))]
    if any(len(block) > budget.allowance(_MOST_CLOSED_FORM) for block in blocks):
        return _noted(result, "No closed form is sought for so many classes (--budget raises the limit).")
    outflows = named_outflows(system)
    short = {rate: k for k, rate in outflows.items()}
    try:
        radii = [radius(F.extract(b, b), V.extract(b, b), [names[i] for i in b], short) for b in blocks]
    except budget.OutOfBudget as error:
        return _noted(result, f"The closed form is left out: {error}.")
    except ZeroDivisionError:
        return replace(
            result, reason="V is singular: without new infections the infected classes never empty"
        )
    known = {**system.values, **rest.constants}

    def number(formula: sp.Expr | None) -> float | None:
        value = None if formula is None else sp.S(formula.xreplace(outflows).xreplace(known))
        return float(value) if value is not None and value.is_number and value.is_real else None

    numbers = {s.compartments: s.value for s in result.strains}
    strains = []
    for block, part in zip(blocks, radii, strict=True):
        members = tuple(names[i] for i in block)
        inside = [v for key, v in numbers.items() if v is not None and set(key) <= set(members)]
        value = max(inside, default=number(part.formula))
        strains.append(
            Strain(members, value, None if part.formula is None else part.formula.xreplace(outflows))
        )
    parts = [part.formula for part in radii]
    result = replace(result, strains=tuple(strains))
    if len(radii) == 1:
        values = {name: value for name, e in radii[0].routes.items() if (value := number(e)) is not None}
        K = radii[0].K if len(blocks[0]) == size else None
        result = replace(result, routes=radii[0].routes, route_values=values, K=K)
    used = {s for part in radii for s in part.K.free_symbols}
    result = replace(result, outflows={k: rate for k, rate in outflows.items() if k in used})
    if any(part is None for part in parts):
        return _noted(result, "There is no useful closed form, since F has rank three or more.")
    formula = sp.Max(*parts, evaluate=False) if len(parts) > 1 else sp.Add(*parts)
    whole = (
        sp.Max(*(s.formula for s in strains), evaluate=False)
        if len(parts) > 1
        else formula.xreplace(outflows)
    )
    if result.value is None and all(s.value is not None for s in strains):
        result = replace(result, value=max((s.value or 0.0 for s in strains), default=0.0), reason=None)
    return replace(result, formula=whole, short_formula=formula)


def _with_strains(system: System, occupied: Names, result: Reproduction) -> Reproduction:
    """The result with the number of each strain at the endemic state of each other."""
    if len(result.strains) < 2:
        return replace(result, strains=())
    if len(result.strains) > 6 or len(result.infected) > _MOST_SYMBOLIC:
        return _noted(result, "Invasion numbers are left out for so many strains or classes.")
    net = network(system)
    invasions: list[dict[str, float | None]] = [{} for _ in result.strains]
    for resident in (s for s in result.strains if s.value is not None and s.value > 1):
        present = net.filled([*occupied, *resident.compartments])
        with budget.step(0.2):
            rest = steady_state(system, present, system.values)
        for invader, numbers in zip(result.strains, invasions, strict=True):
            if present.isdisjoint(invader.compartments):
                settled = rest and rest.stable and rest.state[sp.Symbol(resident.compartments[0])] != 0
                number = _invasion(system, rest, present, invader) if rest and settled else None
                numbers[", ".join(resident.compartments)] = number
    strains = (replace(s, invasion=numbers) for s, numbers in zip(result.strains, invasions, strict=True))
    return replace(result, strains=tuple(strains))


def _invasion(system: System, rest: Rest, present: Names, invader: Strain) -> float | None:
    net = network(system)
    parts = strongly_connected_components((system.names, list(net.arcs(present))))
    members = frozenset(
        name for part in parts if not set(part).isdisjoint(invader.compartments) for name in part
    )
    try:
        F, V = _arrays(system, rest, in_order(system, members), net.transmissions(members, present))
    except (NoValue, NoDerivative):
        return None
    return spectral_radius(F, V) if F.min() >= 0 and dies_out(V) else None

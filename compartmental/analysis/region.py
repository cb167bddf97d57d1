"""The equations, positivity, the balance of the total, and a bounded region that no solution leaves."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from compartmental.algebra import budget, rational
from compartmental.algebra.signs import sign, with_shares
from compartmental.analysis.siphons import network
from compartmental.analysis.structure import (
    Total,
    conserved,
    declared_names,
    fresh,
    in_order,
    shortest_sum,
    terms,
)
from compartmental.result import Result
from compartmental.system import System

_MOST_COMPARTMENTS = 60


@dataclass(frozen=True)
class Bound:
    """total' = inflow - rate*total - excess with excess >= 0, so total <= inflow/rate is invariant."""

    total: sp.Expr
    inflow: sp.Expr
    rate: sp.Expr
    limit: sp.Expr | None
    """None where nothing enters and the total merely never grows."""
    value: float | None


@dataclass(frozen=True)
class Region(Result):
    topic = "region"

    equations: dict[str, sp.Expr]
    definitions: dict[str, sp.Expr]
    positive: bool | None = None
    """Whether nonnegative states stay nonnegative: True and False are proved."""
    at_zero: dict[str, sp.Expr] | None = None
    """The rate of change of each compartment when it is empty."""
    doubtful: tuple[str, ...] = ()
    """The compartments for which that rate is not proved nonnegative."""
    total: sp.Symbol | None = None
    balance: sp.Expr | None = None
    """The rate of change of the sum of all compartments."""
    conserved: tuple[Total, ...] = ()
    bounds: tuple[Bound, ...] = ()
    unbounded: tuple[str, ...] = ()
    """The compartments for which no bound was found."""
    shares: tuple[sp.Symbol, ...] = ()
    """Parameters without a declared range that are taken to be at most 1."""
    reason: str | None = None


def region(system: System) -> Region:
    """The equations, and where their solutions live."""
    system = system.uncontrolled
    written = system.balance(f.rate for f in system.flows)
    definitions = {d.name: d.expression for d in system.definitions}
    equations = dict(zip(system.names, written, strict=True))
    if len(system.names) > budget.allowance(_MOST_COMPARTMENTS):
        return Region(equations, definitions, reason="the model is too large (--budget raises the limit)")
    try:
        with budget.step(0.5):
            return _derive(system, equations, definitions)
    except budget.OutOfBudget as error:
        return Region(equations, definitions, reason=str(error))


def _derive(system: System, equations: dict[str, sp.Expr], definitions: dict[str, sp.Expr]) -> Region:
    assumed, shares = with_shares(system)
    at_zero = {x.name: _when_empty(f, x) for x, f in zip(system.states, system.rhs, strict=True)}
    doubtful = tuple(name for name, f in at_zero.items() if not _nonnegative(f, assumed))
    leaks = any(not at_zero[n].has(sp.nan, sp.zoo) and sign(at_zero[n], assumed) == -1 for n in doubtful)
    everyone = sp.Add(*system.states)
    named = [sp.Symbol(name) for name in definitions if system.expand(sp.Symbol(name)) == everyone]
    totals = conserved(system)
    held = {
        s.name
        for t in totals
        if all(c > 0 for c in terms(t.expression).values())
        for s in t.expression.free_symbols
    }
    bounds = []
    if not doubtful and not system.events:
        for group in _populations(system):
            if not held.issuperset(group) and (bound := _bound(assumed, group)):
                bounds.append(bound)
                held.update(group)
    return Region(
        equations,
        definitions,
        positive=False if leaks else None if doubtful or system.events else True,
        at_zero=at_zero,
        doubtful=doubtful,
        total=named[0] if named else fresh("N", declared_names(system)),
        balance=_change(system, system.names),
        conserved=totals,
        bounds=tuple(bounds),
        unbounded=tuple(name for name in system.names if name not in held),
        shares=shares,
        reason="events can set the state to anything" if system.events else None,
    )


def _when_empty(rate: sp.Expr, state: sp.Symbol) -> sp.Expr:
    try:
        return sp.S(rate.xreplace({state: sp.S.Zero}))
    except TypeError:
        return sp.nan


def _nonnegative(expression: sp.Expr, system: System) -> bool:
    if expression.has(sp.nan, sp.zoo):
        return False
    if isinstance(expression, sp.Piecewise):
        return all(_nonnegative(branch, system) for branch, _ in expression.args)
    if isinstance(expression, sp.Add | sp.Mul | sp.Min) and all(
        _nonnegative(a, system) for a in expression.args
    ):
        return True
    return sign(expression, system) in (0, 1)


def _populations(system: System) -> list[tuple[str, ...]]:
    """The sets of compartments that flows connect."""
    group = {name: frozenset({name}) for name in system.names}
    for source, target in {*((f.source, f.target) for f in system.flows), *network(system).contacts}:
        if source and target:
            joined = group[source] | group[target]
            group.update(dict.fromkeys(joined, joined))
    return [in_order(system, members) for members in dict.fromkeys(group.values())]


def _change(system: System, group: Sequence[str]) -> sp.Expr:
    """The rate of change of the sum of these compartments, with one term for each."""
    pairs = zip(system.flows, system.rates, strict=True)
    net = sp.Add(*(rate * ((f.target in group) - (f.source in group)) for f, rate in pairs))
    parts: dict[sp.Expr, sp.Expr] = {}
    for term, number in terms(net).items():
        coefficient, moving = term.as_independent(*system.states, as_Add=False)
        parts[moving] = parts.get(moving, sp.S.Zero) + number * coefficient
    change = sp.Add(*(moving * c for moving, c in parts.items()))
    return sp.S.Zero if rational.is_zero(change) else change


def _bound(system: System, group: Sequence[str]) -> Bound | None:
    """A bound by comparison with total' = inflow - rate*total, for the least rate of removal."""
    members = [sp.Symbol(name) for name in group]
    total, change = sp.Add(*members), _change(system, group)
    parts = sp.Add.make_args(change)
    inflow = sp.Add(*(part for part in parts if not part.has(*system.states)))
    if inflow == 0:
        return Bound(total, inflow, sp.S.Zero, None, None) if _nonnegative(-change, system) else None
    constant = {p.symbol for p in system.parameters}
    removal = [
        shortest_sum(-sp.Add(*(p / x for p in parts if (p / x).free_symbols <= constant))) for x in members
    ]
    if not inflow.free_symbols <= constant or not _nonnegative(inflow, system):
        return None
    if any(sign(rate, system) != 1 for rate in removal):
        return None
    if not _nonnegative(inflow - change - sum(r * x for r, x in zip(removal, members, strict=True)), system):
        return None
    rates = list(dict.fromkeys(removal))
    shared = sp.Add(*set.intersection(*(set(sp.Add.make_args(rate)) for rate in rates)))
    options = [*rates, shared] if sign(shared, system) == 1 else rates
    least = (r for r in options if all(_nonnegative(other - r, system) for other in rates))
    rate = next(least, sp.Min(*rates, evaluate=False))
    value = sp.S((inflow / rate).xreplace(system.values))
    return Bound(
        total, inflow, rate, inflow / rate, float(value) if value.is_number and value.is_finite else None
    )

"""What can be read off the flows: conserved totals, the infected set and total outflow rates."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count

import sympy as sp
from sympy.polys.matrices import DomainMatrix
from sympy.utilities.iterables import connected_components, strongly_connected_components

from compartmental.analysis.siphons import network
from compartmental.system import TIME, Definition, Flow, System, declared_names, fresh

Weights = dict[str, sp.Expr]
_MOST_TERMS = 60


@dataclass(frozen=True)
class Total:
    """A weighted sum of compartments that never changes, with its value at the initial state."""

    symbol: sp.Symbol
    expression: sp.Expr
    value: sp.Expr | None


def terms(expression: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """The rational coefficient of each term once products are multiplied out. Denominators stay whole."""
    found: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for term in _distribute(expression):
        coefficient, rest = term.as_coeff_Mul()
        found[rest] += coefficient
    return {term: c for term, c in found.items() if c != 0}


def _distribute(expression: sp.Expr) -> Iterator[sp.Expr]:
    if expression.is_Add:
        for term in expression.args:
            yield from _distribute(term)
    elif expression.is_Mul and any(a.is_Add for a in expression.args):
        products = [sp.Mul(*(a for a in expression.args if not a.is_Add))]
        for factor in (a for a in expression.args if a.is_Add):
            parts = list(_distribute(factor))
            if len(products) > 1 and len(products) * len(parts) > _MOST_TERMS**2:
                parts = [factor]
            products = [a * b for a in products for b in parts]
        yield from products
    else:
        yield expression


def conservation_laws(names: Sequence[str], flows: Sequence[Flow]) -> list[Weights]:
    """A basis, in reduced echelon form, of the rational weights w with w . x' = 0 identically.

    It is the left null space of the stoichiometry of terms, so births mu*N cancel deaths mu*S, mu*I, ...
    The rates must have their definitions written out.
    """
    place = {name: k for k, name in enumerate(names)}
    rows: dict[sp.Expr, dict[int, sp.Expr]] = defaultdict(dict)
    for flow in flows:
        for term, coefficient in terms(flow.rate).items():
            for end, change in ((flow.source, -coefficient), (flow.target, coefficient)):
                if end in place:
                    rows[term][place[end]] = rows[term].get(place[end], 0) + change
    distinct = {tuple(sorted((k, c) for k, c in row.items() if c != 0)) for row in rows.values()} - {()}
    entries = {i: {k: sp.QQ.from_sympy(sp.Rational(c)) for k, c in row} for i, row in enumerate(distinct)}
    null = DomainMatrix(entries, (max(len(entries), 1), len(names)), sp.QQ).nullspace().rref()[0]
    laws = [dict(sorted(row.items())) for _, row in sorted(null.to_sdm().items())]
    return [{names[k]: sp.QQ.to_sympy(w) for k, w in law.items()} for law in laws]


def weighted_sum(weights: Weights) -> sp.Expr:
    return sp.Add(*(w * sp.Symbol(name) for name, w in weights.items()))


def at_start(system: System, expression: sp.Expr) -> sp.Expr | None:
    """The value of a function of the compartments at the initial state, if that is given."""
    value = sp.S(expression.xreplace(system.initial))
    return None if value.free_symbols else value


@lru_cache(maxsize=16)
def conserved(system: System) -> tuple[Total, ...]:
    """A basis of the totals that are constant for all values of the parameters."""
    system = system.uncontrolled
    # A transfer with very many terms, such as a force of infection over groups, is kept as one.
    flows = [
        replace(
            f, rate=sp.Dummy() if f.source and f.target and len(n) > _MOST_TERMS else system.expand(f.rate)
        )
        for f, n in zip(system.flows, network(system).triggers, strict=True)
    ]
    sums = [weighted_sum(law) for law in conservation_laws(system.names, flows)]
    # A total has no parameter in it, so the other definitions need not be written out.
    parameters = {p.symbol for p in system.parameters}
    candidates = [
        d for d in reversed(system.definitions) if sums and parameters.isdisjoint(d.expression.free_symbols)
    ]
    written = {system.expand(sp.Symbol(d.name)): d.name for d in candidates}
    taken, totals = declared_names(system), []
    for k, total in enumerate(sums, 1):
        if total in written:
            symbol = sp.Symbol(written[total])
        else:
            name = "N" if len(sums) == 1 else f"N{k}"
            symbol = fresh(f"{name}_total" if name in taken else name, taken)
        totals.append(Total(symbol, total, at_start(system, total)))
    return tuple(totals)


def with_numbers(system: System, values: Mapping[sp.Symbol, sp.Expr]) -> System:
    """The system with these parameters replaced by numbers, less the flows that then vanish."""
    flows = (replace(f, rate=sp.S(f.rate.xreplace(values))) for f in system.flows)
    definitions = (replace(d, expression=sp.S(d.expression.xreplace(values))) for d in system.definitions)
    return replace(system, flows=tuple(f for f in flows if f.rate != 0), definitions=tuple(definitions))


def at_time_zero(system: System) -> System:
    """The autonomous system with the rates of the start, and no events."""
    start = {TIME: sp.S.Zero}
    definitions: list[Definition] = []
    for definition in system.definitions:
        value = sp.S(definition.expression.xreplace(start))
        # A switch on parameters alone is thrown, so that only the branch in force at the start remains.
        known = {
            **system.values,
            **{sp.Symbol(d.name): d.expression for d in definitions if d.expression.is_number},
        }
        definitions.append(replace(definition, expression=_thrown(value, known)))
    flows = (
        replace(f, rate=_thrown(sp.S(f.rate.xreplace(start)), dict(system.values))) for f in system.flows
    )
    return replace(
        system, events=(), definitions=tuple(definitions), flows=tuple(f for f in flows if f.rate != 0)
    )


def _thrown(e: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    conditions = {
        c: c.xreplace(values)
        for c in e.atoms(sp.core.relational.Relational)
        if c.free_symbols <= values.keys()
    }
    return sp.S(e.xreplace(conditions))


def pinned_at_ends(system: System) -> dict[sp.Symbol, sp.Expr]:
    """The parameters whose value is an end of their range, where a theorem for the interior does not reach."""
    ends = {p.symbol: (p.range.low, p.range.high) for p in system.parameters}
    return {p: value for p, value in system.values.items() if value in ends.get(p, ())}


def without_zeros(system: System) -> System:
    """The system less the terms that a parameter of value 0 switches off."""
    zeros = {symbol: value for symbol, value in system.values.items() if value == 0}
    return with_numbers(system, zeros) if zeros else system


def in_order(system: System, names: Collection[str]) -> tuple[str, ...]:
    return tuple(name for name in system.names if name in names)


def infected_set(system: System) -> tuple[str, ...]:
    """The author's infected set if it is valid, or else the inferred. Empty if none can stay empty."""
    system = system.uncontrolled
    return in_order(system, network(system).infected or network(without_zeros(system)).infected)


def outflow_rates(system: System) -> dict[str, sp.Expr]:
    """For each compartment, the sum of its constant rates of leaving per capita."""
    states = set(system.states)
    rates: dict[str, list[sp.Expr]] = {name: [] for name in system.names}
    for flow, sets in zip(system.flows, network(system).triggers, strict=True):
        if flow.source and sets == {frozenset({flow.source})}:
            rate = system.expand(flow.rate) / sp.Symbol(flow.source)
            if not rate.free_symbols & states:
                rates[flow.source].append(rate)
    return {name: shortest_sum(sp.Add(*parts)) for name, parts in rates.items()}


def shortest_sum(expression: sp.Expr) -> sp.Expr:
    """The sum as written, or multiplied out if shares then cancel, as in d*eta + d*(1 - eta)."""
    if not expression.is_Add:
        return expression
    opened = sp.Add(*(c * term for term, c in terms(expression).items()))
    return opened if sp.count_ops(opened) < sp.count_ops(expression) else expression


def named_outflows(system: System) -> dict[sp.Symbol, sp.Expr]:
    """Names k1, k2, ... for the total outflow rates that are sums, the infected compartments first."""
    system = system.uncontrolled
    rates, infected, taken = outflow_rates(system), infected_set(system), declared_names(system)
    ordered = [rates[name] for name in (*infected, *system.names)]
    names = (sp.Symbol(f"k{k}") for k in count(1) if f"k{k}" not in taken)
    return {next(names): rate for rate in dict.fromkeys(ordered) if rate.is_Add}


def blocks_of(size: int, pattern: Sequence[tuple[int, int]]) -> list[list[int]]:
    return sorted(map(sorted, strongly_connected_components((range(size), pattern))))


def joined(system: System) -> list[list[str]]:
    """The populations: groups of compartments that flows join."""
    links = [(f.source, f.target) for f in system.flows if f.source and f.target]
    return connected_components((system.names, links))

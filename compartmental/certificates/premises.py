"""What the checker takes from a certificate before any proof: its names, its premises and its point.

Nothing here is taken on trust. A name has a sign only as a compartment, a parameter, a coordinate of the
equilibrium or a total, and each of those is checked to be what it is called.
"""

import dataclasses
from collections.abc import Collection, Iterator

import flint
import sympy as sp

from compartmental.algebra.domain import Domain
from compartmental.algebra.exact_point import Point, Root
from compartmental.algebra.isolation import ball, precision
from compartmental.certificates.records import Bound, Descent, GlobalTheorem, Premises, require
from compartmental.dynamics import Dynamics
from compartmental.system import TIME, System


def domain_of(
    system: System, premises: Premises, point: Point | None = None, kind: type[Domain] = Domain
) -> Domain:
    """The states and parameters that the premises describe. Raises `Rejected` if they describe none."""
    parameters, states = {p.symbol for p in system.parameters}, set(system.states)
    require(system.dynamics == Dynamics.ORDINARY, system.dynamics.in_words)
    require(not any(c.range.reaches_below_zero for c in system.compartments), "a compartment may be negative")
    free = parameters - premises.fixed.keys()
    require(premises.fixed.keys() <= parameters, "what is fixed is no parameter")
    require(all(value.free_symbols <= free for value in premises.fixed.values()), "a value is no number")
    require(
        all(c.free_symbols <= parameters for c in premises.conditions), "a condition is not on parameters"
    )
    require(
        all(form.free_symbols <= states for form in premises.totals.values()),
        "a total is not a sum of compartments",
    )
    root = point.root if point else None
    if point:
        require(set(point.state) == states, "the equilibrium does not list the compartments")
        named = sp.Tuple(*point.state.values()).free_symbols
        require(named <= ({root.symbol} if root else set()), "the equilibrium is not in numbers")
        require(not premises.conditions, "a theorem at values has conditions")
    domain = kind(system, premises.fixed, premises.conditions, premises.totals, point)
    own = [*premises.totals, *([root.symbol] if root else [])]
    require(
        len({*own} - {TIME, *states, *domain.stars.values(), *parameters}) == len(own), "a name is used twice"
    )
    if point:
        require(all(f.free_symbols <= states for f in domain.field.values()), "a parameter has no value")
        if root:
            _require_root(root)
        require(all(map(domain.smooth, point.state.values())), "the equilibrium is not a real point")
    return domain


def admit_cofactors(domain: Domain, names: Collection[sp.Expr]) -> None:
    """Each must be a name of its own. The check of the digraph shows that it is positive."""
    taken = {TIME, *domain.field, *domain.positive, *(p.symbol for p in domain.system.parameters)}
    taken |= {domain.root.symbol} if domain.root else set()
    own = {
        name
        for name in names
        if name.is_Symbol and name not in taken and name.name not in domain.system.quantities
    }
    require(len(own) == len(names), "a name is used twice")
    domain.positive |= own


def _require_root(root: Root) -> None:
    require(
        root.low.is_Rational and root.high.is_Rational and root.low < root.high,
        "the root has no rational bounds",
    )
    require(root.polynomial.free_symbols <= {root.symbol}, "the root's polynomial holds other names")
    require(root.polynomial.is_polynomial(root.symbol), "the root is not that of a polynomial")
    with precision(512):
        low, high = (
            ball(root.polynomial, {root.symbol: flint.arb(flint.fmpq(end.p, end.q))})
            for end in (root.low, root.high)
        )
        require(low * high < 0, "the polynomial does not change sign between the bounds")


def require_known_names(domain: Domain, theorem: GlobalTheorem) -> None:
    """Every formula is real, and in the model's compartments and parameters or the names that the premises give."""
    known = {*domain.field, *domain.positive, *(p.symbol for p in domain.system.parameters)}
    known |= {domain.root.symbol} if domain.root else set()
    for formula in _formulas(theorem):
        require(not formula.has(sp.I, sp.nan, sp.zoo, sp.oo, -sp.oo), "a formula is not real")
        if strangers := formula.free_symbols - known:
            require(False, f"`{min(map(str, strangers))}` is not a name that the theorem can use")


def _formulas(record: object) -> Iterator[sp.Basic]:
    if isinstance(record, sp.Basic):
        yield record
    elif dataclasses.is_dataclass(record) and not isinstance(record, Bound | Descent):
        yield from _formulas(tuple(getattr(record, field.name) for field in dataclasses.fields(record)))
    elif isinstance(record, dict | tuple):
        for part in record.items() if isinstance(record, dict) else record:
            yield from _formulas(part)

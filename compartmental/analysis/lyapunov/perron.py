"""Proofs that start from the disease-free state: its own stability, and the persistence of infection."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp

from compartmental.algebra import rational
from compartmental.analysis.lyapunov.setting import Proved, Setting, certify, populations
from compartmental.analysis.reproduction import r0
from compartmental.certificates.persistence import check_persistence
from compartmental.certificates.records import (
    DiseaseFree,
    Incomplete,
    LinearComparison,
    Persistence,
    Rejected,
    require,
)
from compartmental.scope import equalities, inequality
from compartmental.system import Formulas, System


def disease_free_of(setting: Setting) -> DiseaseFree:
    found = r0(setting.system)
    require(found.disease_free and found.F is not None, found.reason or "there is no next-generation matrix")
    assert found.disease_free is not None
    state = {x: sp.S(found.disease_free[x.name]).xreplace(setting.premises.fixed) for x in setting.stars}
    return DiseaseFree(tuple(x for x in setting.core if x.name in found.infected), state)


def bounding_sums(setting: Setting) -> tuple[sp.Expr, ...]:
    """The populations, each after those that feed it."""
    reduction, pending = setting.reduction, populations(setting.system)
    held = set().union(*map(reduction.members, reduction.totals.values()))

    def drains(form: sp.Expr) -> bool:
        """Whether every member leaves the population, and does not only pass on within it."""
        terms = reduction.terms(form.xreplace(reduction.whole))
        return all(x in terms or x**2 in terms for x in form.free_symbols - held)

    pending = [part for form in pending for part in ([form] if drains(form) else sp.Add.make_args(form))]
    pending, order = [form for form in pending if not form.free_symbols <= held], []

    def needs(form: sp.Expr) -> int:
        terms = reduction.terms(form.xreplace(reduction.whole))
        gains = (s for s, c in terms.items() if setting.domain.sign(c) != -1)
        return len(set().union(*map(reduction.members, gains)) - held)

    while pending:
        order.append(form := min(pending, key=needs))
        pending.remove(form)
        held |= form.free_symbols
    return tuple(order)


def persistence(setting: Setting) -> Persistence:
    return Persistence(disease_free_of(setting), bounding_sums(setting))


def comparison(setting: Setting) -> Proved:
    """The theorem for R0 <= 1, or else for R0 < 1, whatever the model's values."""
    free, found = disease_free_of(setting), r0(setting.system)
    assert found.F is not None and found.V is not None
    kept = [found.infected.index(x.name) for x in free.infected]
    require(kept, "no infected class feeds back")
    known = setting.premises.fixed | setting.reduction.limits
    new, transitions = (sp.Matrix(m).extract(kept, kept).xreplace(known) for m in (found.F, found.V))
    bounds = bounding_sums(setting) if setting.reduction.limits else ()
    gains, moves = (tuple(map(tuple, m.tolist())) for m in (new, transitions))
    weights = _perron_weights(new, transitions)
    failure = Rejected("the uninfected classes were not bounded")
    for forms in _ceilings(setting, free):
        theorem = LinearComparison(setting.premises, free, gains, moves, forms, False, weights, bounds)
        try:
            with suppress(Incomplete):
                return certify(setting.system, replace(theorem, at_threshold=True), in_scope=False)
            return certify(setting.system, theorem, in_scope=False)
        except Rejected as error:
            failure = error
    raise failure


def _ceilings(setting: Setting, free: DiseaseFree) -> Iterator[Formulas]:
    """Ways to bound every uninfected compartment: each alone, or within the total of its population."""
    occupied = [u for u in setting.core if free.state[u] != 0]
    whole = {}
    for population in populations(setting.system):
        members = population.free_symbols & setting.core.keys()
        if len(inside := members & set(occupied)) == 1:
            whole[inside.pop()] = sp.Add(*members)
    yield (alone := {u: u for u in occupied})
    if alone | whole != alone:
        yield alone | whole


def _perron_weights(new: sp.Matrix, transitions: sp.Matrix) -> tuple[sp.Expr, ...] | None:
    """Where F has rank one, any row of it that is not zero is the left Perron vector of V^-1 F."""
    rows = [row for row in new.tolist() if any(row)] or [[sp.S.One] * new.rows]
    lead = next(j for j, entry in enumerate(rows[0]) if entry)
    pairs = ((a * r[lead], b * rows[0][lead]) for r in rows[1:] for a, b in zip(rows[0], r, strict=True))
    if not all(rational.is_zero(a - b) for a, b in pairs):
        return None
    weights = rational.solve_linear(transitions.T, sp.Matrix(rows[0]))
    first = next(c for c in weights if c)
    return tuple(rational.factor(c / first) for c in weights)


def perron_function(proved: Proved, values: Formulas) -> sp.Expr:
    """The linear Lyapunov function at the model's values."""
    theorem, matrix = proved.theorem, proved.finding.linearisation
    assert isinstance(theorem, LinearComparison) and matrix is not None
    weights = theorem.weights
    if weights is None:
        new, net = (np.array(sp.Matrix(m).xreplace(values), dtype=float) for m in (theorem.new, matrix))
        roots, vectors = np.linalg.eig(np.linalg.solve((new - net).T, new.T))
        vector = np.abs(vectors[:, np.argmax(roots.real)])
        weights = tuple(map(sp.Float, vector / vector.max()))
    return sp.Add(
        *(c.xreplace(values) * x for c, x in zip(weights, theorem.disease_free.infected, strict=True))
    )


def conditions_for_persistence(system: System) -> list[sp.Basic]:
    """What the parameters must meet, beside R0 > 1, for infection to persist. Raises `Rejected` without a proof."""
    setting = Setting(system)
    given = len(setting.domain.conditions)
    check_persistence(setting.reduction, persistence(setting))
    return [*equalities(setting.premises.fixed), *map(inequality, setting.domain.conditions[given:])]

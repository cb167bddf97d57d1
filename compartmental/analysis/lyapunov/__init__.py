"""Global stability of the disease-free and the endemic state. Searches propose, and the checker decides."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import sympy as sp

from compartmental.algebra import budget
from compartmental.analysis.equilibria import Equilibria, Equilibrium, equilibria
from compartmental.analysis.lyapunov.compound import bendixson
from compartmental.analysis.lyapunov.perron import comparison, perron_function, persistence
from compartmental.analysis.lyapunov.records import GlobalStability, Verdict
from compartmental.analysis.lyapunov.refutation import (
    limit_cycle,
    refute,
    refute_by_continuum,
    refute_by_threshold,
)
from compartmental.analysis.lyapunov.search import STAGES, Search
from compartmental.analysis.lyapunov.setting import GIVEN_UP, Proved, Setting, certify
from compartmental.analysis.lyapunov.verdicts import verdict_of
from compartmental.analysis.lyapunov.volterra import kirchhoff
from compartmental.analysis.structure import named_outflows
from compartmental.certificates.checker import require_in_scope
from compartmental.certificates.records import Extinction, Lyapunov, Rejected, Term, require
from compartmental.certificates.threshold import growth
from compartmental.system import System

__all__ = ["GlobalStability", "Verdict", "lyapunov"]

Attempt = Callable[[], Verdict]
_NO_VALUES = "without values there is only the general function"


def lyapunov(system: System) -> GlobalStability:
    """Prove or refute that the disease-free and the endemic state are globally asymptotically stable."""
    return _lyapunov(system.uncontrolled, budget.allowance(1000))


@lru_cache(maxsize=16)
def _lyapunov(system: System, _allowance: int) -> GlobalStability:
    if verdict := out_of_reach(system):
        return GlobalStability(verdict, verdict)
    found = equilibria(system, symbolic=False)
    equations = dict(zip(system.states, system.rhs, strict=True))
    return GlobalStability(
        _disease_free(system, found), _endemic(system, found), named_outflows(system), equations
    )


def out_of_reach(system: System) -> Verdict | None:
    if not system.autonomous:
        return Verdict("not_applicable", "the model depends on time or has events")
    if any(c.range.low.is_negative for c in system.compartments):
        return Verdict("not_applicable", "a compartment may be negative")
    if len(system.compartments) > budget.allowance(60):
        return Verdict("undecided", "the model is too large for the budget (--budget raises it)")
    return None


def disease_free_target(found: Equilibria) -> Equilibrium | None:
    free = [e for e in found.equilibria if e.kind == "disease_free"]
    return next(iter(free or [e for e in found.equilibria if e.kind == "extinction"]), None)


def endemic_target(found: Equilibria) -> Equilibrium | None:
    present = [e for e in found.equilibria if e.kind in ("endemic", "boundary")]
    return max(present, key=lambda e: (e.stable is True, len(e.support)), default=None)


def settings(system: System, keep: Collection[sp.Symbol] = ()) -> Iterator[Setting]:
    """The model as it is, then with its limiting totals, if it has any."""
    yield Setting(system, False, keep)
    if (limited := Setting(system, True, keep)).reduction.limits:
        yield limited


def _disease_free(system: System, found: Equilibria) -> Verdict:
    target = disease_free_target(found)
    if target is None:
        refuted = refute_by_continuum(found)
        if refuted is None and found.complete and not found.continua:
            return Verdict("not_applicable", "there is no disease-free equilibrium")
    else:
        rivals = [e for e in found.equilibria if e is not target and e.support]
        refuted = refute(target, rivals) or refute_by_continuum(found) or refute_by_threshold(system, target)
    try:
        with budget.step(0.3):
            verdict = _by_comparison(system)
    except GIVEN_UP as failure:
        verdict = Verdict("undecided", str(failure))
    if refuted is not None:
        # The theorem for R0 <= 1 is worth having at values above the threshold too.
        return replace(
            verdict,
            status="refuted",
            reason=refuted.reason,
            function=None,
            state=refuted.state,
            witness=refuted.witness,
        )
    if verdict.status == "undecided" and target is not None and target.enclosure is not None:
        with suppress(*GIVEN_UP), budget.step(0.5):
            return best_of(partial(by_search, Setting(system), target, stage) for stage in range(2))
    return replace(verdict, state=target.state if target else None)


def _by_comparison(system: System) -> Verdict:
    failures = []
    for setting in settings(system):
        try:
            proved = comparison(setting)
            break
        except Rejected as failure:
            failures.append(failure)
        with suppress(Rejected):
            return verdict_of(certify(system, Extinction(setting.premises)), setting.values)
    else:
        raise failures[0]
    verdict, matrix = verdict_of(proved, setting.values), proved.finding.linearisation
    assert matrix is not None
    if not matrix.free_symbols <= setting.values.keys():
        return replace(verdict, reason=_NO_VALUES)
    if growth(setting.domain, matrix.xreplace(setting.values)) == 1:
        return replace(verdict, status="refuted", reason="R0 > 1, so it is unstable")
    try:
        require_in_scope(system, proved.theorem, proved.finding)
    except Rejected as failure:
        return replace(verdict, status="undecided", reason=f"there is a proof, but {failure}")
    return replace(verdict, function=perron_function(proved, setting.values))


def _endemic(system: System, found: Equilibria) -> Verdict:
    target = endemic_target(found)
    if target is not None:
        others = [e for e in found.equilibria if e is not target]
        if refuted := refute(target, (e for e in others if e.stable or len(e.support) == len(e.state))):
            unsettled = not any(e.stable for e in found.equilibria)
            return replace(refuted, evidence=limit_cycle(system, target) if unsettled else None)
    elif found.complete and all(c.kind in ("disease_free", "extinction") for c in found.continua):
        return Verdict("not_applicable", "there is no endemic equilibrium at these values")
    try:
        with budget.step(1.2):
            verdict = best_of(_attempts(list(settings(system)), target))
    except GIVEN_UP as failure:
        return Verdict("undecided", str(failure), state=target.state if target else None)
    if target is not None:
        return verdict
    if not system.missing({s for f in system.rhs for s in f.free_symbols}):
        return replace(verdict, status="undecided", reason="no endemic equilibrium was found")
    return replace(verdict, reason=_NO_VALUES)


def _attempts(ways: list[Setting], target: Equilibrium | None) -> Iterator[Attempt]:
    """The cheap and general methods first."""
    interior = target is None or len(target.support) == len(target.state)
    usable = ways if interior else ways[:1]
    searchable = usable if target is not None and target.enclosure is not None else []
    for way in usable:
        if target is None or {x.name for x in way.core} <= set(target.support):
            yield partial(_by_kirchhoff, way, target)
        if target is not None and searchable:
            yield partial(by_search, way, target, 0)
    for way in usable[::-1] if interior else ():
        yield partial(_by_bendixson, way, target)
    for stage in range(1, STAGES):
        yield from (partial(by_search, way, target, stage) for way in searchable if target is not None)


def best_of(attempts: Iterable[Attempt]) -> Verdict:
    """The first theorem for all parameters, with a function at the values where it has none; or the latter."""
    at_values, failures = None, []
    for attempt in attempts:
        if at_values and isinstance(attempt, partial) and attempt.func is by_search and attempt.args[2] > 1:
            break
        try:
            verdict = attempt()
        except GIVEN_UP as failure:
            failures.append(str(failure))
            continue
        if verdict.status == "proved":
            if verdict.function is None and at_values and at_values.function is not None:
                theorems = (*verdict._theorems, *at_values._theorems)
                return replace(verdict, function=at_values.function, weights=None, _theorems=theorems)
            return verdict
        at_values = at_values or verdict
    if at_values is None:
        budget.spend("the search for a proof")
        raise Rejected("; ".join(dict.fromkeys(failures)) or "no method applies")
    return at_values


def _by_kirchhoff(setting: Setting, target: Equilibrium | None) -> Verdict:
    with budget.step(0.6):
        theorem, graph = kirchhoff(setting)
        absent = tuple(x for x in setting.stars if target is not None and x.name not in target.support)
        theorem = replace(
            theorem, absent=absent, persistence=persistence(setting) if setting.reduction.limits else None
        )
        return verdict_of(certify_somehow(setting, theorem, target), setting.values, target, graph)


def certify_somehow(setting: Setting, theorem: Lyapunov, target: Equilibrium | None) -> Proved:
    """For all parameters, or failing that at the one equilibrium."""
    try:
        return certify(setting.system, theorem)
    except Rejected:
        if target is None or target._point is None:
            raise
    premises = replace(theorem.premises, fixed=dict(setting.system.values), conditions=())
    return certify(setting.system, replace(theorem, premises=premises, relations=(), point=target._point))


def _by_bendixson(setting: Setting, target: Equilibrium | None) -> Verdict:
    with budget.step(0.3), np.errstate(all="ignore"):
        return verdict_of(bendixson(setting, persistence(setting)), setting.values, target)


def by_search(setting: Setting, target: Equilibrium, stage: int, given: tuple[Term, ...] = ()) -> Verdict:
    lasting = persistence(setting) if setting.reduction.limits else None
    best = None
    with suppress(budget.OutOfBudget), budget.step(0.5):
        for proved in Search(setting, target, lasting, given).proofs(stage):
            best = proved if best is None or proved.general else best
            if proved.general:
                break
    require(best, "the search found no function")
    assert best is not None
    return verdict_of(best, setting.values, target)

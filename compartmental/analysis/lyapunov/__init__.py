"""Global stability of the disease-free and the endemic state, by Lyapunov functions."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, product

import sympy as sp

from compartmental.algebra import budget
from compartmental.analysis.equilibria import Equilibria, Equilibrium, equilibria
from compartmental.analysis.lyapunov.perron import Comparison, extinction_proof
from compartmental.analysis.lyapunov.records import GlobalStability, NoProof, Verdict, VolterraProof
from compartmental.analysis.lyapunov.refutation import refute, refute_by_continuum
from compartmental.analysis.lyapunov.search import Search
from compartmental.analysis.lyapunov.setting import Field, Setting, ball, split
from compartmental.analysis.lyapunov.volterra import kirchhoff_proof
from compartmental.analysis.next_generation import r0
from compartmental.analysis.structure import infected_set, named_outflows
from compartmental.system import System

__all__ = ["GlobalStability", "Verdict", "lyapunov"]

_GIVEN_UP = (NoProof, budget.OutOfBudget, ZeroDivisionError)


def lyapunov(system: System) -> GlobalStability:
    """Prove or refute that the disease-free and the endemic state are globally asymptotically stable."""
    system = system.uncontrolled
    if not system.autonomous:
        verdict = Verdict("not_applicable", "the model depends on time or has events")
    elif any(c.range.low.is_negative for c in system.compartments):
        verdict = Verdict("not_applicable", "a compartment may be negative")
    else:
        found = equilibria(system, symbolic=False)
        return GlobalStability(_disease_free(system, found), _endemic(system, found), named_outflows(system))
    return GlobalStability(verdict, verdict)


def _setting(system: System) -> Setting:
    setting = Setting(system)
    setting.require_smooth()
    return setting


def _disease_free(system: System, found: Equilibria) -> Verdict:
    free = [e for e in found.equilibria if e.kind == "disease_free"]
    target = next(iter(free or [e for e in found.equilibria if e.kind == "extinction"]), None)
    if target is None:
        refuted = refute_by_continuum(found)
        if refuted is None and found.complete and not found.continua:
            return Verdict("not_applicable", "there is no disease-free equilibrium")
    else:
        rivals = [e for e in found.equilibria if e is not target and e.support]
        refuted = refute(target, rivals) or refute_by_continuum(found)
    try:
        with budget.step(0.5):
            verdict = _prove_disease_free(system)
    except _GIVEN_UP as failure:
        verdict = Verdict("undecided", str(failure))
    if refuted is None:
        return replace(verdict, state=target.state if target else None)
    # The theorem for R0 <= 1 is worth having at values above the threshold too.
    return replace(
        verdict,
        status="refuted",
        reason=refuted.reason,
        function=None,
        state=refuted.state,
        witness=refuted.witness,
    )


def _prove_disease_free(system: System) -> Verdict:
    setting, threshold = _setting(system), r0(system)
    _require_positivity(setting)
    if threshold.disease_free is None or threshold.F is None or threshold.V is None:
        try:
            falling = extinction_proof(setting)
        except NoProof:
            raise NoProof(threshold.reason or "there is no next-generation matrix") from None
        return Verdict("proved", function=falling.function, conditions=(*setting.conditions,), proof=falling)
    core, aside = setting.set_aside(setting.field)
    comparison = Comparison(setting, core, threshold)
    proof = comparison.prove()
    totals = {t.symbol: t.expression for t in setting.totals}
    verdict = Verdict(
        "proved", conditions=(*setting.conditions,), totals=totals, set_aside=aside, proof=proof
    )
    if not (comparison.new.free_symbols | comparison.transitions.free_symbols) <= set(setting.values):
        return replace(verdict, reason="without values there is only the general function")
    side = comparison.side_of_threshold()
    if side == 1:
        return replace(verdict, status="refuted", reason="R0 > 1, so it is unstable")
    if side is None or (side == 0 and not proof.at_threshold):
        return replace(verdict, status="undecided", reason="the proof needs R0 < 1")
    if proof.function is None:
        return replace(verdict, function=comparison.function_at_values())
    return replace(verdict, function=proof.function.xreplace(setting.values))


def _require_positivity(setting: Setting) -> None:
    for x, f in setting.field.items():
        empty = f.xreplace({x: sp.S.Zero})
        if setting.sign(empty) not in (0, 1) and not all(
            setting.sign(shape) == 1 and setting.assume_sign(c) in (0, 1)
            for shape, c in split(empty, setting.field).items()
        ):
            raise NoProof(f"{x} was not shown to stay nonnegative")


def _endemic(system: System, found: Equilibria) -> Verdict:
    present = [e for e in found.equilibria if e.kind in ("endemic", "boundary")]
    target = max(present, key=lambda e: (e.stable is True, len(e.support)), default=None)
    if target is not None:
        others = (e for e in found.equilibria if e is not target)
        if refuted := refute(target, (e for e in others if e.stable or len(e.support) == len(e.state))):
            return refuted
    elif found.complete and all(c.kind in ("disease_free", "extinction") for c in found.continua):
        return Verdict("not_applicable", "there is no endemic equilibrium at these values")
    try:
        with budget.step():
            return _prove_endemic(system, target)
    except _GIVEN_UP as failure:
        return Verdict("undecided", str(failure), state=target.state if target else None)


def _prove_endemic(system: System, target: Equilibrium | None) -> Verdict:
    setting = _setting(system)
    _require_positivity(setting)
    frozen = {t.expression: t.symbol for t in setting.totals if t.expression.is_Add}
    field = {x: f.xreplace(frozen) for x, f in setting.field.items()}
    core, aside = setting.set_aside(field)
    failure = "the equilibrium lies on the boundary"
    if target is None or {x.name for x in core} <= set(target.support):
        try:
            return _conclude(setting, kirchhoff_proof(setting, core, infected_set(system)), aside, target)
        except NoProof as error:
            failure = str(error)
    if target is None or target.enclosure is None:
        raise NoProof(f"{failure}, and the search for another function needs the equilibrium's values")
    at = {symbol: ball(value, {}) for symbol, value in setting.values.items()}
    for x, star in setting.stars.items():
        low, high = target.enclosure[x.name]
        at[star] = ball(low, {}).union(ball(high, {}))
    exact = setting.values | {setting.stars[sp.Symbol(x)]: v for x, v in (target.exact or {}).items()}
    rational = target.exact is not None and all(v.is_Rational for v in exact.values())
    best = None
    # Writing each total through the coordinates records that the compartment left out is positive too.
    point = {x: star if x.name in target.support else sp.S.Zero for x, star in setting.stars.items()}
    sizes = {t.symbol: t.expression.xreplace(point) for t in setting.totals}
    for chart in _charts(setting, field):
        core, aside = setting.set_aside({x: f.xreplace(sizes) for x, f in chart.items()})
        absent = [x for x in core if x.name not in target.support]
        with suppress(*_GIVEN_UP):
            for proof, general in Search(setting, core, absent, at).proofs(exact if rational else None):
                verdict = _conclude(setting, proof, aside, target)
                if general:
                    return verdict
                best = best or replace(verdict, status="proved_at_values")
                break
    if best is None:
        budget.spend("the search for a Lyapunov function")
        raise NoProof(f"{failure}, and the search found no other function")
    return best


def _charts(setting: Setting, field: Field) -> Iterator[Field]:
    """The equations, with one compartment of each conserved total written through the others."""
    members = [[x for x in field if total.expression.has(x)] for total in setting.totals]
    if sum(map(len, members)) > len(set().union(*members)):
        return
    for dropped in islice(product(*members), 6):
        pairs = zip(dropped, setting.totals, strict=True)
        solved = {x: x + (t.symbol - t.expression) / t.expression.diff(x) for x, t in pairs}
        yield {x: f.xreplace(solved) for x, f in field.items() if x not in solved}


def _conclude(
    setting: Setting, proof: VolterraProof, aside: tuple[str, ...], target: Equilibrium | None
) -> Verdict:
    totals = {t.symbol: t.expression for t in setting.totals}
    verdict = Verdict(
        "proved", conditions=(*setting.conditions,), totals=totals, set_aside=aside, proof=proof
    )
    if target is None:
        needed = set(totals).union(*(f.free_symbols for f in setting.field.values()))
        if needed <= {*setting.values, *setting.field}:
            return replace(verdict, status="undecided", reason="no endemic equilibrium was found")
        return replace(verdict, reason="without values there is only the general function")
    at = setting.values | {star: sp.Float(target.state[x.name], 17) for x, star in setting.stars.items()}
    weights = {name: float(c.xreplace(at)) for name, c in proof.weights.items()}
    return replace(verdict, function=proof.function.xreplace(at), weights=weights, state=target.state)

"""Uniform persistence for R0 > 1. `certificates.persistence` states the theorem."""

from contextlib import suppress
from dataclasses import replace

import sympy as sp

from compartmental.algebra import budget
from compartmental.analysis.lyapunov.perron import bounding_sums, disease_free_of
from compartmental.analysis.lyapunov.records import UniformPersistence, Verdict
from compartmental.analysis.lyapunov.setting import GIVEN_UP, Setting, certify
from compartmental.analysis.reproduction import r0
from compartmental.analysis.structure.components import irreducible_blocks
from compartmental.certificates.checker import require_in_scope, scope_of
from compartmental.certificates.persistence import filled_by_infection
from compartmental.certificates.records import GlobalTheorem, Persistent, Rejected, require
from compartmental.system import System


def uniform_persistence(system: System, endemic: Verdict) -> UniformPersistence:
    """For all parameters, or else at the values as a corollary of the endemic state's global stability."""
    found = r0(system)
    if found.exists is False or not found.infected:
        return UniformPersistence("not_applicable", f"there is no R0: {found.reason}")
    try:
        with budget.step(0.3):
            return _for_all_parameters(Setting(system))
    except GIVEN_UP as failure:
        if endemic.status == "not_applicable" and (found.value or 0) > 1:
            return UniformPersistence(
                "not_applicable", "R0 > 1 at these values, but there is no endemic equilibrium"
            )
        if not (endemic.status.startswith("proved") and endemic.state and (found.value or 0) > 1):
            return UniformPersistence("undecided", str(failure))
    present = tuple(name for name in found.infected if endemic.state[name])
    return UniformPersistence(
        "proved_at_values",
        infected=present,
        filled=present,
        scope=replace(endemic.scope, at_values=True, limits={}),
    )


def _for_all_parameters(setting: Setting) -> UniformPersistence:
    system, free = setting.system, disease_free_of(setting)
    free = replace(free, infected=_sustaining_classes(setting))
    empty = {x: level for x, level in free.state.items() if level == 0}
    hosts = [
        x
        for x, f in setting.reduction.whole.items()
        if x not in empty and (alone := f.xreplace(empty)).has(x) and alone.xreplace({x: sp.S.Zero}) == 0
    ]
    host = next((x for x in hosts if not any(form.has(x) for form in setting.premises.totals.values())), None)
    premises = replace(setting.premises, set_aside=())
    proved = certify(system, Persistent(premises, free, bounding_sums(setting), host), in_scope=False)
    require(proved.general, "its proof needs a condition that is too long to state")
    # A certificate holds only the theorems that cover the model's own values.
    theorems: tuple[GlobalTheorem, ...] = ()
    with suppress(Rejected):
        require_in_scope(system, proved.theorem, proved.finding)
        theorems = (proved.theorem,)
    names = tuple(x.name for x in free.infected)
    scope = scope_of(proved.theorem, proved.finding)
    filled = filled_by_infection(proved.finding.reduction, free.infected, host)
    each = tuple(x.name for x in system.states if x in filled)
    return UniformPersistence("proved", None, names, each, host and host.name, scope, theorems)


def _sustaining_classes(setting: Setting) -> tuple[sp.Symbol, ...]:
    """The one block of F - V on which new infections close a cycle. Its R0 is that of the model."""
    found = r0(setting.system)
    assert found.F is not None and found.V is not None
    new, moves = (sp.Matrix(m).xreplace(setting.premises.fixed) for m in (found.F, found.V))
    blocks = [block for block in irreducible_blocks(new - moves) if any(new.extract(block, block))]
    require(bool(blocks), "new infections close no cycle, so R0 is 0")
    require(
        len(blocks) == 1,
        "infection is sustained by several strains or populations, and each may die out alone",
    )
    return tuple(sp.Symbol(found.infected[i]) for i in blocks[0])

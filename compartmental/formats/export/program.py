"""What a generated program holds, in the words of its language."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import sympy as sp

from compartmental.algebra.calculus import derivative
from compartmental.analysis.next_generation import r0
from compartmental.analysis.pontryagin import hamiltonian
from compartmental.analysis.structure import conserved
from compartmental.diagnostics import bad_request
from compartmental.formats.export.languages import Language
from compartmental.formats.naming import Names
from compartmental.numerics.mickens import update_of
from compartmental.numerics.switches import time_jumps
from compartmental.system import System


def comment(text: str) -> str:
    """Users' text on one line, without anything that could end or continue a comment."""
    return " ".join(re.sub(r"[^ -~]|\\|\*(?=/)|(?<=/)\*|\?(?=\?)|[{}]|(?<=coding)[:=]", " ", text).split())


def program_fields(system: System, language: Language, until: float) -> dict[str, Any]:
    if not 0 < until < np.inf:
        raise bad_request(f"a run until {until} cannot be used", "Give a positive, finite time.")
    free = system.uncontrolled
    system.require(q.symbol for q in system.quantities.values())
    names, step = Names(language.reserved, language.longest, language.ignore_case), sp.Dummy()
    renamed = {q.symbol: sp.Symbol(names.add(q.name)) for q in system.quantities.values()}
    renamed[step] = sp.Symbol("h")
    conditions = (
        hamiltonian(system) if system.controls and system.objective and not system.objective.budgets else None
    )
    costates = list(conditions.costates.values()) if conditions else []
    renamed |= {costate: sp.Symbol(names.add(costate.name)) for costate in costates}

    def written(expressions: Iterable[sp.Expr]) -> list[str]:
        return [language.formula(system.expand(e).xreplace(renamed)) for e in expressions]

    formula = r0(system).formula if system.autonomous else None
    totals = {total.symbol: total.expression.xreplace(system.initial) for total in conserved(free)}
    jumps = time_jumps((f.xreplace(free.values) for f in free.rhs), until) if not free.autonomous else []
    numbers = {**system.values, **system.initial}
    states, parameters = (
        [(renamed[q.symbol], repr(float(numbers[q.symbol])), comment(q.description)) for q in group]
        for group in (system.compartments, system.parameters)
    )
    return {
        "title": comment(system.title),
        "header": ",".join(["t", *(str(renamed[x]) for x in system.states)]),
        "states": states,
        "x": written(system.states),
        "parameters": parameters,
        "rhs": written(free.rhs),
        "jacobian": [written(derivative(f, x) for x in free.states) for f in free.rhs],
        "r0": None if formula is None else written([formula.xreplace(totals)])[0],
        "nsfd": written(update_of(free, step).values()),
        "adjoint": written(conditions.adjoints.values()) if conditions else [],
        "costates": written(costates),
        "controls": written(c.symbol for c in system.controls),
        "until": repr(float(until)),
        # Short enough that no solver steps over an intervention.
        "longest_step": repr(float(min([until / 100, *(np.diff(jumps) / 2)]))),
    }

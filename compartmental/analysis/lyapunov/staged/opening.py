"""A proof in stages before its first step: the variables, and an equilibrium that is shown to be a sink."""

from dataclasses import replace

import sympy as sp

from compartmental.analysis.equilibria import Equilibrium
from compartmental.analysis.lyapunov.setting import Setting, populations
from compartmental.certificates.checker import Finding
from compartmental.certificates.existence import grows_linearly
from compartmental.certificates.premises import domain_of
from compartmental.certificates.records import Rejected, Staged, require
from compartmental.certificates.reduction import Reduction
from compartmental.certificates.staged import Stages
from compartmental.certificates.variables import Variables


def at_the_values(setting: Setting, target: Equilibrium) -> tuple[Staged, Finding]:
    """The theorem without steps, and the checker's state, which is ready to take them."""
    system = setting.system
    require(
        not system.missing(sp.Tuple(*system.rhs).free_symbols - set(system.states)),
        "a parameter has no value",
    )
    values = dict(system.values)
    within = {form: sp.S(level.xreplace(values)) for form, level in setting.premises.within.items()}
    premises = replace(setting.premises, fixed=values, conditions=(), set_aside=(), within=within)
    reduction = Reduction(domain_of(system, premises), premises)
    field = reduction.domain.field
    below = (p.base for f in field.values() for p in f.atoms(sp.Pow) if p.exp.is_negative and p.has(*field))
    forms = [*sorted(set(below), key=sp.default_sort_key), *premises.totals.values(), *populations(system)]
    point = {x: sp.Float(target.state[x.name]) if target.state[x.name] else sp.S.Zero for x in field}
    sums = tuple(form for form in dict.fromkeys(forms) if form.is_Add and form.xreplace(point) != 0)
    require(premises.totals.keys() <= {*setting.values, *reduction.limits}, "a total has no value")
    levels = {n: setting.values[n] for n in premises.totals if n not in reduction.limits}
    state = tuple(target.state[x.name] for x in field)
    order = _in_order_of_growth(Variables(field, sums), populations(system))
    theorem = Staged(premises, levels, state, sums, order, ())
    return theorem, Finding(reduction, stages=Stages(reduction, theorem))


def _in_order_of_growth(variables: Variables, groups: list[sp.Expr]) -> tuple[sp.Expr, ...]:
    """Populations, or else single compartments, each of which grows at most exponentially given those before."""
    compartments = variables.bases[: variables.count]
    candidates, order, finite = [sp.Add(*compartments), *groups, *compartments], [], set[int]()
    while len(finite) < variables.count:
        for form in candidates:
            members = {compartments.index(x) for x in form.free_symbols}
            if not members <= finite and grows_linearly(variables, variables.table(form), finite):
                order.append(form)
                finite |= members
                break
        else:
            raise Rejected("the solutions were not shown to stay finite")
    return tuple(order)

"""A theorem that the checker has accepted, laid out as a verdict."""

from dataclasses import replace

import sympy as sp

from compartmental.algebra import rational
from compartmental.algebra.calculus import second_compound
from compartmental.analysis.equilibria import Equilibrium
from compartmental.analysis.lyapunov.digraph import cofactors_at
from compartmental.analysis.lyapunov.records import (
    CompoundProof,
    Digraph,
    ExtinctionProof,
    PerronProof,
    StagedProof,
    Verdict,
    VolterraProof,
)
from compartmental.analysis.lyapunov.setting import Proved
from compartmental.analysis.lyapunov.staged.summary import summary
from compartmental.certificates.bendixson import area_rates, jacobian_on_class
from compartmental.certificates.checker import scope_of
from compartmental.certificates.lyapunov import equilibrium_of, value_of
from compartmental.certificates.records import Bendixson, LinearComparison, Lyapunov, Staged
from compartmental.naming import fresh
from compartmental.scope import equalities
from compartmental.system import Formulas

g = sp.Function("g")


def verdict_of(
    proved: Proved, values: Formulas, target: Equilibrium | None = None, graph: Digraph | None = None
) -> Verdict:
    theorem, reduction = proved.theorem, proved.finding.reduction
    premises, function, weights = theorem.premises, None, None
    proof: VolterraProof | CompoundProof | PerronProof | ExtinctionProof | StagedProof
    if isinstance(theorem, Lyapunov):
        proof = _volterra(proved, theorem, graph)
        if target is not None:
            at = values | {s: sp.Float(target.state[x.name], 17) for x, s in reduction.domain.stars.items()}
            if theorem.kirchhoff and graph:
                at |= dict(zip(graph.cofactors, cofactors_at(-graph.laplacian, at), strict=True))
            weights = {name: float(c.xreplace(at)) for name, c in proof.weights.items()}
            # Off the limiting level the function may rise, so it is no Lyapunov function of the whole model.
            function = None if reduction.limits else proof.function.xreplace(at)
    elif isinstance(theorem, Staged):
        proof = summary(proved)
    elif isinstance(theorem, Bendixson):
        proof = _compound(proved, theorem)
    elif isinstance(theorem, LinearComparison):
        proof = _perron(proved, theorem)
    else:
        function = sp.Add(*reduction.whole)
        slope = reduction.terms(sp.Add(*reduction.whole.values()))
        proof = ExtinctionProof(function, sp.Add(*(c * shape for shape, c in slope.items())))
    scope = replace(scope_of(theorem, proved.finding), at_values=not proved.general)
    return Verdict(
        "proved" if proved.general else "proved_at_values",
        function=function,
        weights=weights,
        state=target.state if target else None,
        scope=scope,
        conditions=(*equalities(scope.fixed), *scope.conditions) if proved.general else (),
        totals={n: form for n, form in premises.totals.items() if n not in reduction.limits},
        set_aside=tuple(x.name for x in premises.set_aside),
        proof=proof,
        limits={n: (premises.totals[n], level) for n, level in reduction.limits.items()},
        _theorems=(theorem,),
    )


def _volterra(proved: Proved, theorem: Lyapunov, graph: Digraph | None) -> VolterraProof:
    domain = proved.finding.reduction.domain
    point = equilibrium_of(domain, theorem.absent)
    ratios = {
        x: fresh(f"y_{x.name}", domain.taken)
        for x in proved.finding.reduction.core
        if x not in theorem.absent
    }
    scaled = {x: point[x] * y for x, y in ratios.items()}
    numbers: Formulas = {}
    if theorem.point is not None:
        root = theorem.point.root
        at = {root.symbol: domain.root_value()} if root else {}
        numbers = {s: sp.S(v.xreplace(at)).evalf(60) for s, v in domain.known.items()} | at

    def shown(weight: sp.Expr, digits: int = 7) -> sp.Expr:
        if not numbers:
            return weight
        constant, rest = weight.as_independent(*domain.field, *ratios.values(), as_Add=False)
        return sp.S(constant.xreplace(numbers)).evalf(digits) * rest

    blocks = []
    for block in theorem.blocks:
        z = block.argument
        shape = {"mean": g(z.xreplace(scaled)), "square": z**2, "positive": z}[block.kind]
        if block.kind == "square" and not z.xreplace(scaled).has(*domain.stars.values()):
            shape = z.xreplace(scaled) ** 2
        blocks.append((shown(block.weight.xreplace(scaled)), shape))
    own = {t.form: t for t in theorem.terms if t.kind != "square" and t.form.is_Symbol}
    parts = [(t, shown(t.weight, 17), value_of(t, point) / t.weight) for t in theorem.terms]
    weights = {t.form: weight for t, weight, _ in parts if own.get(t.form) is t}
    return VolterraProof(
        function=sp.Add(*(sp.Mul(weight, value) for _, weight, value in parts)),
        weights={x.name: weights.get(x, sp.S.Zero) for x in domain.field},
        blocks=tuple(blocks),
        lasalle=proved.finding.lasalle,
        ratios={y: x / point[x] for x, y in ratios.items()},
        squares=tuple((shown(t.weight), value) for t, _, value in parts if own.get(t.form) is not t),
        digraph=graph,
        absent=tuple(x.name for x in theorem.absent if x in proved.finding.reduction.core),
    )


def _compound(proved: Proved, theorem: Bendixson) -> CompoundProof:
    reduction = proved.finding.reduction
    return CompoundProof(
        tuple(x.name for x in theorem.coordinates),
        theorem.weights,
        theorem.groups,
        second_compound(jacobian_on_class(reduction, theorem.coordinates)),
        tuple(dict.fromkeys(map(rational.factor, area_rates(reduction, theorem)))),
        rational.det(-jacobian_on_class(reduction, theorem.coordinates, theorem.balanced)),
    )


def _perron(proved: Proved, theorem: LinearComparison) -> PerronProof:
    reduction, free = proved.finding.reduction, theorem.disease_free
    x = sp.Matrix(free.infected)
    rates = sp.Matrix([reduction.core[i].xreplace(reduction.limits) for i in free.infected])
    return PerronProof(
        function=None if theorem.weights is None else sp.Matrix(theorem.weights).dot(x),
        infected=tuple(i.name for i in free.infected),
        ceilings=tuple(
            (f, free.state[u]) for u, f in theorem.ceilings.items() if f not in reduction.totals.values()
        ),
        gaps=tuple(map(rational.factor, proved.finding.linearisation * x - rates)),
        at_threshold=theorem.at_threshold,
    )

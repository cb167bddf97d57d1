"""Volterra's function with Kirchhoff's weights, for every positive equilibrium at once.

Let g(z) = z - 1 - ln z, y = x/x*, and x' = sum of u z, where each term has the flux u at the equilibrium and
z is its ratio to that flux. Since the fluxes sum to 0, the derivative of x* g(y) is exactly the sum of
u (g(z) - g(z/y)). So dV/dt is a combination of values of g, and the proof is in the signs of its coefficients.
"""

from collections.abc import Collection, Mapping
from itertools import chain, combinations, islice

import sympy as sp

from compartmental.algebra import budget, rational
from compartmental.analysis.lyapunov.digraph import digraph
from compartmental.analysis.lyapunov.lasalle import invariant_set
from compartmental.analysis.lyapunov.records import NoProof, VolterraProof
from compartmental.analysis.lyapunov.setting import Field, Setting, Terms, collect, split

g = sp.Function("g")
_MOST_SUMS = 128


def volterra_term(x: sp.Expr, star: sp.Expr) -> sp.Expr:
    return x - star - star * sp.log(x / star)


def kirchhoff_proof(setting: Setting, core: Field, infected: Collection[str]) -> VolterraProof:
    terms = {x: split(f, core) for x, f in core.items()}
    for row in terms.values():
        if any(setting.sign(shape) != 1 for shape in row):
            raise NoProof("a term of the equations may change sign")
        if {setting.assume_sign(c) for c in row.values()} - {0} != {1, -1}:
            raise NoProof("the gains and losses of a compartment were not shown to balance")
    graph = digraph(setting, terms, infected)
    weights = {x: rational.factor(c / graph.cofactors[0]) for x, c in zip(core, graph.cofactors, strict=True)}
    fluxes = {x: {s: c * s.xreplace(setting.stars) for s, c in row.items()} for x, row in terms.items()}
    if any(setting.sign(c) != 1 for c in weights.values()):
        raise NoProof("Kirchhoff's weights were not shown to be positive")
    derivative = collect(
        pair
        for x, row in fluxes.items()
        for shape, u in row.items()
        for pair in ((shape, weights[x] * u), (shape / x, -weights[x] * u))
    )
    derivative.pop(sp.S.One, None)
    exchanges = []
    for shape in list(derivative):
        if (larger := _dominating(setting, shape, core)) and setting.sign(derivative[shape]) == 1:
            excess = derivative.pop(shape)
            derivative = collect([*derivative.items(), *((s, k * excess) for s, k in larger.items())])
            bound = sp.Add(*(k * g(_ratio(setting, s)) for s, k in larger.items()))
            exchanges.append((g(_ratio(setting, shape)), bound))
    zeros = {x: weights[x] * sp.Add(*row.values()) for x, row in fluxes.items()}
    blocks = {s: c for s, total in derivative.items() if (c := _nonnegative(setting, -total, s, zeros)) != 0}
    weights = {x: _without_coordinates(setting, c, terms) for x, c in weights.items()}
    return VolterraProof(
        function=sp.Add(*(c * volterra_term(x, setting.stars[x]) for x, c in weights.items())),
        weights={x.name: weights.get(x, sp.S.Zero) for x in setting.field},
        blocks=tuple((c, g(_ratio(setting, shape))) for shape, c in blocks.items()),
        lasalle=invariant_set(setting, terms, blocks),
        ratios={setting.ratios[x]: x / setting.stars[x] for x in core},
        exchanges=tuple(exchanges),
        digraph=graph,
    )


def _ratio(setting: Setting, shape: sp.Expr) -> sp.Expr:
    scaled = {x: star * setting.ratios[x] for x, star in setting.stars.items()}
    return sp.Mul(
        *(
            p.xreplace(setting.ratios)
            if p.as_base_exp()[0] in scaled
            else p.xreplace(scaled) / p.xreplace(setting.stars)
            for p in sp.Mul.make_args(shape)
        )
    )


def _without_coordinates(setting: Setting, weight: sp.Expr, terms: Mapping[sp.Symbol, Terms]) -> sp.Expr:
    """The weight in parameters alone, where the linear equilibrium equations bring it to that."""
    reduced = weight
    for x, row in reversed(list(terms.items())):
        if x in row and all(shape in terms for shape in row) and setting.sign(row[x]) == -1:
            inflow = sp.Add(*(c * setting.stars[s] for s, c in row.items() if s != x))
            reduced = reduced.xreplace({setting.stars[x]: inflow / -row[x]})
    if reduced == weight:
        return weight
    reduced = rational.factor(reduced)
    return weight if reduced.has(*setting.stars.values()) else reduced


def _dominating(setting: Setting, shape: sp.Expr, core: Field) -> Terms:
    """Coefficients k with g(shape) <= sum of k g(s) over compartments s and their reciprocals, if known."""
    present = [x for x in core if shape.has(x)]
    powers = shape.as_powers_dict()
    if all(base in core and k.is_Rational for base, k in powers.items()):
        # g is convex in the logarithm and 0 at 1: the weighted inequality of the means.
        if sum(map(abs, powers.values())) <= 1 and all(abs(k) < 1 for k in powers.values()):
            return {base ** sp.sign(k): abs(k) for base, k in powers.items()}
    elif len(present) == 1:
        # A rising function whose ratio to x falls lies between 1 and y, and g grows away from 1.
        x = present[0]
        if setting.sign(shape.diff(x)) == 1 and setting.sign((shape / x).diff(x)) == -1:
            return {x: sp.S.One}
    return {}


def _nonnegative(setting: Setting, total: sp.Expr, shape: sp.Expr, zeros: Field) -> sp.Expr:
    """The coefficient as 0 or in a form that is positive on sight, by adding equilibrium equations."""
    groups = (group for size in range(len(zeros)) for group in combinations(zeros, size + 1))
    sums = islice((sp.Add(*map(zeros.get, group)) for group in groups if shape.has(*group)), _MOST_SUMS)
    for shift in chain([0], (k * zero for zero in sums for k in (1, -1))):
        budget.spend("the proof that dV/dt <= 0")
        form = rational.factor(total + shift)
        if form == 0 or setting.sign(form) == 1:
            return form
    raise NoProof("Kirchhoff's weights do not make dV/dt a sum of nonpositive blocks")

"""The disease-free state below a smaller threshold, where F - V itself does not bound the infected equations.

Theorem. Let x' <= (G - V) x hold for the infected classes wherever some sums are between their floors and ceilings,
to which all solutions tend. Let G >= 0, let V be a nonsingular M-matrix, and let G V^-1 have a spectral radius
below 1. Then x = 0 on every limit set, so the solution follows one without infection to the disease-free state.
That state is stable if F - V <= G - V.
"""

import sympy as sp

from compartmental.algebra import rational
from compartmental.certificates.comparison import splitting
from compartmental.certificates.records import Majorant, require
from compartmental.certificates.reduction import Reduction, rate_of
from compartmental.certificates.threshold import first_order, require_convergent_face
from compartmental.system import Formulas


def check_majorant(reduction: Reduction, theorem: Majorant) -> sp.Matrix:
    """G - V, once it is shown to bound the infected equations."""
    domain, whole, free = reduction.domain, reduction.whole, theorem.disease_free
    living = reduction.living()
    linear = first_order(reduction, whole, free, living)
    reduction.require_bounded(theorem.bounds, living)
    require_convergent_face(reduction, free)
    matrix = splitting(domain, theorem.new, theorem.transitions, len(free.infected))
    require(
        all(domain.nonnegative(rational.cancel(e)) for e in matrix - linear), "F - V lies above its bound"
    )
    inside = reduction.onto_region(theorem.ceilings)
    for form, level in theorem.ceilings.items():
        if reduction.totals.get(level) != form or level in reduction.limits:
            _require_attracting(reduction, form, level, 1)
    raised: Formulas = {}
    for form, level in theorem.floors.items():
        _require_attracting(reduction, form, level, -1)
        raised[form] = level + domain.variable()
    for x, bound in zip(free.infected, matrix * sp.Matrix(free.infected), strict=True):
        gap = bound - sp.Add(
            *(
                c * _with_floors(shape, raised, free.infected)
                for shape, c in reduction.terms(whole[x]).items()
            )
        )
        holds = domain.nonnegative(rational.cancel(gap)) or domain.nonnegative(
            rational.cancel(gap.xreplace(inside))
        )
        require(holds, f"the equation of {x} was not shown to lie below its bound")
    return matrix


def _require_attracting(reduction: Reduction, form: sp.Expr, level: sp.Expr, side: int) -> None:
    """With a its inflow, the sum u obeys u' <= a (1 - u/level), or for the other side the reverse."""
    domain = reduction.domain
    usable = reduction.is_sum(form) and domain.is_constant(level) and domain.sign(level) == 1
    require(usable, f"{form} is not a sum with a level")
    inflow = reduction.terms(rate_of(form, reduction.whole)).get(sp.S.One, sp.S.Zero)
    gap = side * (inflow * (1 - form / level) - rate_of(form, reduction.whole))
    require(
        domain.sign(inflow) == 1 and domain.nonnegative(rational.cancel(gap)),
        f"{form} was not shown to approach {level}",
    )


def _with_floors(shape: sp.Expr, raised: Formulas, infected: tuple[sp.Symbol, ...]) -> sp.Expr:
    """With any number above its floor for a denominator, unless the term is a share of that sum."""
    above = shape.as_numer_denom()[0].free_symbols - set(infected)
    return shape.xreplace(
        {form: value for form, value in raised.items() if above.isdisjoint(form.free_symbols)}
    )

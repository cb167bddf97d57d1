"""Dulac's criterion in the plane, and that of Li and Muldowney (1996) in three dimensions.

If areas shrink in a weighted norm, every bounded solution tends to an equilibrium. If the determinant has the
sign of a sink's at each, their basins are open and cover the connected region, so there is only one.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import sympy as sp

from compartmental.algebra import rational
from compartmental.algebra.calculus import derivative, second_compound
from compartmental.certificates.records import Bendixson, require
from compartmental.certificates.reduction import Reduction, rate_of


def jacobian_on_class(
    reduction: Reduction, coordinates: Sequence[sp.Symbol], balanced: Sequence[sp.Symbol] = ()
) -> sp.Matrix:
    """In these coordinates. Each of `balanced` has f/x taken from its diagonal, which is 0 at an equilibrium."""
    core = reduction.core
    solved = reduction.eliminated(reduction.inner_totals(), (x for x in core if x not in coordinates))
    require(sorted([*coordinates, *solved], key=str) == sorted(core, key=str), "these are no coordinates")
    return sp.Matrix(
        [
            [
                sp.Add(*(derivative(core[x], u) * solved.get(u, u).diff(y) for u in core))
                - (core[x] / x if x == y and x in balanced else 0)
                for y in coordinates
            ]
            for x in coordinates
        ]
    )


def is_negative(reduction: Reduction, expression: sp.Expr) -> bool:
    forms = (expression, expression.xreplace(reduction.totals))
    return any(reduction.domain.sign(rational.cancel(form)) == -1 for form in dict.fromkeys(forms))


def area_rates(reduction: Reduction, theorem: Bendixson) -> Iterator[sp.Expr]:
    """Expressions of which the largest bounds the Lozinskii measure of the weighted second compound."""
    compound, weights = second_compound(jacobian_on_class(reduction, theorem.coordinates)), theorem.weights

    def sizes(k: int, group: Sequence[int]) -> list[sp.Expr]:
        """The sum of the absolute values in column k, for each choice of the signs that are not known."""
        entries = [rational.cancel(compound[i, k]) * weights[i] / weights[k] for i in group if i != k]
        choices = [[s * e] if (s := reduction.domain.sign(e)) is not None else [e, -e] for e in entries]
        return [sp.Add(*choice) for choice in product(*choices)]

    for group in theorem.groups:
        own = [
            compound[k, k] + rate_of(weights[k], reduction.core) / weights[k] + size
            for k in group
            for size in sizes(k, group)
        ]
        others = [
            [size for k in other for size in sizes(k, group)] for other in theorem.groups if other != group
        ]
        yield from (sp.Add(*parts) for parts in product(own, *others))


def check_bendixson(reduction: Reduction, theorem: Bendixson) -> None:
    domain, size = reduction.domain, len(theorem.coordinates)
    pairs = size * (size - 1) // 2
    require(1 <= size <= 3 and len(theorem.weights) == pairs, "the criterion is for at most three dimensions")
    require(
        all(theorem.groups) and sorted(k for g in theorem.groups for k in g) == [*range(pairs)],
        "the groups do not make a norm",
    )
    for weight in theorem.weights:
        usable = domain.sign(weight) == 1 and domain.smooth(weight) and not weight.has(*reduction.aside)
        require(usable, "a weight of the norm is not positive")
    require(not pairs or theorem.weights[0].as_coeff_Mul()[0] == 1, "the weights do not start from 1")
    reduction.require_cascade(())
    require(
        all(is_negative(reduction, r) for r in area_rates(reduction, theorem)),
        "areas were not shown to shrink",
    )
    determinant = rational.det(-jacobian_on_class(reduction, theorem.coordinates, theorem.balanced))
    require(is_negative(reduction, -determinant), "the positive equilibria were not shown to be sinks")

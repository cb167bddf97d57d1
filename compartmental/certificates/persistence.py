"""That infection persists where the disease-free state is unstable.

Theorem (Thieme, 1993; Hirsch, Smith and Zhao, 2001). Let all solutions end in one compact set. Let those that stay
on a closed boundary tend to finitely many equilibria there, which form no cycle, and none of which attracts a
solution from inside. Then all solutions from inside end at one positive distance from the boundary.

Here the boundary is where the infected classes are all 0, or the host is. Near the disease-free state the Perron
vector of F - V shows infection to grow. A host adds one equilibrium, without it, near which the host grows; the only
orbit between the two leads from that one to the disease-free state.
"""

from collections.abc import Iterable
from itertools import product

import sympy as sp

from compartmental.algebra import budget
from compartmental.algebra.calculus import derivative
from compartmental.certificates.records import Persistence, Persistent, require
from compartmental.certificates.reduction import Reduction
from compartmental.certificates.threshold import (
    dying_out,
    first_order,
    is_irreducible,
    linearised,
    require_convergent_face,
)

_REDUCIBLE = "the infected classes do not all infect one another"


def check_persistent(reduction: Reduction, theorem: Persistent) -> sp.Matrix:
    """F - V. If its leading eigenvalue is positive, the sum of the infected classes ends above one positive level."""
    domain, whole, free, host = reduction.domain, reduction.whole, theorem.disease_free, theorem.host
    living = reduction.living()
    matrix = first_order(reduction, whole, free, living)
    require(is_irreducible(domain, matrix), _REDUCIBLE)
    reduction.require_bounded(theorem.bounds, living)
    require_convergent_face(reduction, free, host)
    if host is not None:
        without = free.state | {host: sp.S.Zero}
        require(
            all(domain.sign(n.xreplace(without)) for n in living), "a rate is not smooth without the host"
        )
        require(
            domain.sign(derivative(whole[host], host).xreplace(without)) == 1,
            f"{host} does not grow when rare",
        )
        dying_out(reduction, {x: whole[x].xreplace({host: sp.S.Zero}) for x in free.infected}, free.infected)
    return matrix


def filled_by_infection(
    reduction: Reduction, infected: Iterable[sp.Symbol], host: sp.Symbol | None = None
) -> set[sp.Symbol]:
    """The compartments that are positive from then on, whichever infected class and members of the totals are."""
    living, filled = reduction.living(), set(reduction.whole)
    conserved = [reduction.members(form) for n, form in reduction.totals.items() if n not in reduction.limits]
    for start in product(infected, *conserved, *([[host]] if host else [])):
        budget.spend("the proof of persistence")
        filled &= reduction.spread(start, reduction.whole, living)
    return filled


def check_persistence(reduction: Reduction, persistence: Persistence) -> sp.Matrix:
    """F - V. If its leading eigenvalue is positive, all positive solutions end in one compact set of positive states.

    That needs any infection to fill every compartment.
    """
    living, whole = reduction.living(), reduction.whole
    matrix = linearised(reduction, whole, persistence.disease_free, living)
    require(is_irreducible(reduction.domain, matrix), _REDUCIBLE)
    reduction.require_bounded(persistence.bounds, living)
    filled = filled_by_infection(reduction, persistence.disease_free.infected)
    require(filled == set(whole), "infection need not fill every compartment")
    return matrix

"""A state from which a compartment reaches 0 in a finite time, as one that is lost at the rate of a root can.

Let x' <= -c x^r with 0 < r < 1 on a box in which x <= e, and let x' be at most a multiple of x near x = 0. Then x
reaches 0 by the time e^(1 - r)/((1 - r) c), if the other compartments are still in the box, and it stays there.
"""

from collections.abc import Iterator

import flint
import sympy as sp

from compartmental.algebra.isolation import Ball, ball, precision
from compartmental.algebra.terms import split
from compartmental.analysis.equilibria import Equilibrium
from compartmental.analysis.lyapunov.records import Verdict, Witness
from compartmental.analysis.structure.balanced import balanced
from compartmental.analysis.structure.conservation import conserved
from compartmental.analysis.structure.region import region
from compartmental.system import System

Terms = list[tuple[sp.Expr, sp.Expr]]
"""Each term of an equation as a power of x, and the rest."""


def refute_by_extinction(system: System, target: Equilibrium) -> Verdict | None:
    """The states that end so fill an open set, so they are the basin of another attractor."""
    field = {x: sp.S(f.xreplace(system.values)) for x, f in zip(system.states, system.rhs, strict=True)}
    roots = (p for f in field.values() for p in f.atoms(sp.Pow) if p.exp.is_Rational and 0 < p.exp < 1)
    frail = {x for root in roots for x in root.free_symbols if x.name in target.support}
    if (
        not frail
        or conserved(balanced(system)[0])
        or not sp.Tuple(*field.values()).free_symbols <= field.keys()
    ):
        return None
    if not region(system).positive:
        return None
    start = {x: sp.Rational(f"{target.state[x.name] or 1:.2g}") for x in field}
    for x in sorted(frail, key=str):
        equations = {y: list(_by_powers(f, x, field)) for y, f in field.items()}
        for digits in (2, 4, 8, 16, 32):
            state = start | {x: start[x] / 10**digits}
            with precision(128):
                if _dies_out(x, equations, state):
                    witness = Witness(
                        "extinction", {y.name: float(v) for y, v in state.items()}, compartment=x.name
                    )
                    reason = f"from some positive states {x} reaches 0 in a finite time"
                    return Verdict("refuted", reason, state=target.state, witness=witness)
    return None


def _by_powers(
    slope: sp.Expr, x: sp.Symbol, states: dict[sp.Symbol, sp.Expr]
) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    for shape, c in split(slope, states).items():
        powers = dict(shape.as_powers_dict())
        yield sp.S(powers.pop(x, 0)), c * sp.Mul(*(base**k for base, k in powers.items()))


def _dies_out(x: sp.Symbol, equations: dict[sp.Symbol, Terms], state: dict[sp.Symbol, sp.Expr]) -> bool:
    """In ball arithmetic, on the box in which each other compartment is within a tenth of its start."""
    levels = {y: ball(value, {}) for y, value in state.items()}
    box = {y: level * (flint.arb(0.5, 0.5) if y == x else flint.arb(1, 0.1)) for y, level in levels.items()}
    if not all(k.is_Rational and k >= 0 for terms in equations.values() for k, _ in terms):
        return False

    def enclosure(terms: Terms, divisor: sp.Expr = sp.S.Zero) -> Ball:
        def power(k: sp.Expr) -> Ball:
            return (levels[x] ** ball(k, {})).union(flint.arb(0)) if k else flint.arb(1)

        return sum((power(k - divisor) * ball(rest, box) for k, rest in terms), flint.arb(0))

    order = min((k for k, _ in equations[x]), default=sp.S.One)
    # Once at 0 it must stay there whatever the others do, so each term of an order below 1 is a plain loss.
    others = {y: sp.Dummy(nonnegative=True) for y in levels}
    stays = all(
        rest.xreplace(others).is_nonpositive if k < 1 else rest.xreplace(others).is_finite
        for k, rest in equations[x]
    )
    if not (0 < order < 1 and stays and (loss := -enclosure(equations[x], order)) > 0):
        return False
    gap = ball(1 - order, {})
    time = levels[x] ** gap / (gap * loss.lower())
    return all(abs(enclosure(equations[y])) * time < levels[y] / 11 for y in levels if y != x)

"""The threshold theorem at the disease-free state.

Theorem (van den Driessche and Watmough, 2002). If the block of the infected compartments is F - V, with F >= 0 and V
a nonsingular M-matrix, then it is stable if R0 < 1 and unstable if R0 > 1.
"""

import sympy as sp

from compartmental.algebra import rational
from compartmental.algebra.calculus import derivative
from compartmental.analysis.equilibria import Branch
from compartmental.analysis.proving.face import Face
from compartmental.analysis.reproduction import r0
from compartmental.analysis.reproduction.validity import must_be_positive
from compartmental.analysis.structure.conservation import conserved
from compartmental.scope import inequality, truth
from compartmental.system import Formulas, System

_LONGEST_CONDITION = 40


def threshold_hypotheses(
    system: System, face: Face, full: sp.Matrix, closed: Formulas | None
) -> tuple[sp.Basic, ...] | None:
    """The hypotheses that are not proved for all parameters, if they hold at the values. None if it does not apply.

    `full` is the Jacobian on the face, and `closed` has the formulas of its starred coordinates, or is None if
    they are the one positive root of a quadratic.
    """
    found = r0(system)
    if found.F is None or found.V is None or not found.infected:
        return None
    rows = [system.names.index(name) for name in found.infected]
    if any(full[i, j] != 0 for i in rows for j in range(full.cols) if j not in rows):
        return None  # The block does not split off.
    totals = {t.symbol: system.expand(t.expression).xreplace(face.point) for t in conserved(system)}
    new, transitions = (system.expand(sp.ImmutableMatrix(m).xreplace(totals)) for m in (found.F, found.V))
    if closed is None:
        # R0 has a root in it. F and V are plainer in the starred coordinates, by their definition.
        gains = (
            sp.Add(*(system.expand(f.rate) for f in found.new if f.target == name)) for name in found.infected
        )
        new = sp.Matrix([[derivative(g, system.states[j]) for j in rows] for g in gains]).xreplace(face.point)
        transitions, closed = new - full.extract(rows, rows), {}
        if new.has(sp.nan, sp.zoo):
            return None
    gap = full.extract(rows, rows) - new + transitions
    if not any(all(map(rational.is_zero, gap.xreplace(known))) for known in (closed, face.substitutions)):
        return None
    unproved = []
    for quantity, may_vanish in must_be_positive(new, transitions):
        if quantity != 0 and face.sign(quantity) not in ((0, 1) if may_vanish else (1,)):
            unproved.append(inequality(_undecided_part(face, quantity)))
        elif quantity == 0 and not may_vanish:
            return None
    short = all(sp.count_ops(c) <= _LONGEST_CONDITION and truth(c, system.values) for c in unproved)
    return tuple(dict.fromkeys(unproved)) if short else None


def is_the_state_of_r0(system: System, face: Face, branch: Branch) -> bool:
    """Whether R0 is taken on this branch, and that is the one positive root of a quadratic."""
    found = r0(system)
    if branch.polynomial is None or len(branch.display_coefficients) != 3 or not found.disease_free:
        return False
    ends = branch.polynomial.coeff(branch.unknown, 2) * branch.polynomial.xreplace(
        {branch.unknown: sp.S.Zero}
    )
    present = {name for name, level in found.disease_free.items() if level != 0}
    general = found.formula is not None and not (
        found.scope.fixed or found.scope.conditions or found.scope.at_values
    )
    return general and present == set(branch.support) and face.sign(ends) == -1


def _undecided_part(face: Face, quantity: sp.Expr) -> sp.Expr:
    """The product less its factors of known sign."""
    return sp.Mul(*(face.sign(factor) or factor for factor in sp.Mul.make_args(rational.factor(quantity))))

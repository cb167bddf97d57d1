"""Witnesses against global stability, taken from the proved equilibria."""

from collections.abc import Iterable

import sympy as sp

from compartmental.analysis.equilibria import Equilibria, Equilibrium
from compartmental.analysis.lyapunov.records import Verdict, Witness


def refute(target: Equilibrium, rivals: Iterable[Equilibrium]) -> Verdict | None:
    """`rivals` are other equilibria that lie in the region of the claim or attract a part of it."""
    if target.enclosure is None:
        return None
    if target.stable is False and target.eigenvalues and target.eigenvalues[0].real > 0:
        witness = Witness("unstable", target.state, target.eigenvalues[0])
        return Verdict("refuted", "it is unstable", state=target.state, witness=witness)
    for rival in sorted(rivals, key=lambda e: not e.stable):
        if rival.enclosure is not None:
            reason = f"there is another {'stable ' if rival.stable else ''}equilibrium"
            witness = Witness("other_equilibrium", rival.state)
            return Verdict("refuted", reason, state=target.state, witness=witness)
    return None


def refute_by_continuum(found: Equilibria) -> Verdict | None:
    """No equilibrium attracts every nonnegative state if a continuum has two nonnegative points."""
    for continuum in found.continua:
        trials = (dict.fromkeys(continuum.free, sp.Rational(1, 10**k)) for k in range(12))
        points = ({name: sp.S(x).xreplace(at) for name, x in continuum.state.items()} for at in trials)
        inside = [p for p in points if all(x.is_nonnegative for x in p.values())]
        if len(inside) > 1:
            witness = Witness("other_equilibrium", {name: float(x) for name, x in inside[0].items()})
            return Verdict("refuted", "there is a continuum of equilibria", witness=witness)
    return None

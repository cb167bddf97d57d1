"""Witnesses against global stability, taken from the proved equilibria."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import sympy as sp

from compartmental.algebra import budget
from compartmental.algebra.domain import Domain
from compartmental.analysis.equilibria import Equilibria, Equilibrium
from compartmental.analysis.lyapunov.records import Cycle, Verdict, Witness
from compartmental.analysis.lyapunov.setting import GIVEN_UP, Setting
from compartmental.analysis.lyapunov.staged.opening import at_the_values
from compartmental.analysis.reproduction import r0
from compartmental.certificates.threshold import growth, is_metzler
from compartmental.diagnostics import ModelError, SolverError
from compartmental.system import System


def refute(system: System, target: Equilibrium, rivals: Iterable[Equilibrium]) -> Verdict | None:
    """`rivals` are other equilibria that lie in the region of the claim or attract a part of it."""
    if target.enclosure and target.stable is False and target.eigenvalues and target.eigenvalues[0].real > 0:
        witness = Witness("unstable", target.state, target.eigenvalues[0])
        return Verdict("refuted", "it is unstable", state=target.state, witness=witness)
    for rival in sorted(rivals, key=lambda e: not e.stable):
        if rival.enclosure is not None or (rival.stable and _is_another_sink(system, rival, target)):
            reason = f"there is another {'stable ' if rival.stable else ''}equilibrium"
            witness = Witness("other_equilibrium", rival.state)
            return Verdict("refuted", reason, state=target.state, witness=witness)
    return None


def _is_another_sink(system: System, rival: Equilibrium, target: Equilibrium) -> bool:
    """For one that a numerical search found: whether ball arithmetic encloses it, far from the target."""
    apart = any(abs(x - target.state[name]) > 1e-4 * x for name, x in rival.state.items())
    with suppress(*GIVEN_UP), budget.step(0.2):
        return bool(apart and at_the_values(Setting(system), rival))
    return False


def refute_by_continuum(found: Equilibria, positive: bool = False) -> Verdict | None:
    """No equilibrium attracts every nonnegative, or `positive`, state if a continuum has two such points."""
    for continuum in found.continua:
        trials = (dict.fromkeys(continuum.free, sp.Rational(1, 10**k)) for k in range(12))
        points = ({name: sp.S(x).xreplace(at) for name, x in continuum.state.items()} for at in trials)
        inside = [
            p for p in points if all(x.is_positive if positive else x.is_nonnegative for x in p.values())
        ]
        if len(inside) > 1:
            witness = Witness("other_equilibrium", {name: float(x) for name, x in inside[0].items()})
            return Verdict("refuted", "there is a continuum of equilibria", witness=witness)
    return None


def refute_by_threshold(system: System, target: Equilibrium) -> Verdict | None:
    """For a disease-free state that a numerical search found: the exact minors of V - F show that R0 > 1."""
    found = r0(system)
    if target.enclosure is not None or found.F is None or found.V is None or not target.eigenvalues:
        return None
    domain, matrix = (
        Domain(system),
        (found.F - found.V).xreplace({**system.values, **found.constants}),
    )
    if matrix.free_symbols or not is_metzler(domain, matrix) or growth(domain, matrix) != 1:
        return None
    witness = Witness("unstable", target.state, target.eigenvalues[0])
    return Verdict("refuted", "it is unstable", state=target.state, witness=witness)


def limit_cycle(system: System, target: Equilibrium) -> Cycle | None:
    """The oscillation on which a run settles, if the equilibrium is an unstable focus and the last peaks repeat."""
    leading = target.eigenvalues[0] if target.eigenvalues else 0j
    if leading.real <= 0 or not leading.imag or len(system.initial) < len(system.states):
        return None
    from compartmental.numerics.run import run

    turn = 2 * np.pi / abs(leading.imag)
    start = min(20 / leading.real, 150 * turn) + 10 * turn
    times = np.linspace(start, start + 20 * turn, 4001)
    try:
        with budget.step(0.4):
            course = run(system, times, rtol=1e-6)
    except (ModelError, SolverError, budget.OutOfBudget):
        return None
    x = max((course[name] for name in system.names), key=lambda x: np.ptp(x) / (x.max() or 1))
    peaks = np.flatnonzero((x[1:-1] > x[:-2]) & (x[1:-1] >= x[2:])) + 1
    if len(peaks) < 3 or np.ptp(x[peaks]) > 0.02 * np.ptp(x) or np.ptp(x) < 1e-3 * x.max():
        return None
    ranges = {name: (float(course[name].min()), float(course[name].max())) for name in system.names}
    return Cycle(float(np.diff(times[peaks]).mean()), ranges)

"""R0 as the divisor of F at which infection neither grows nor declines over a period (Wang and Zhao, 2008).

The monodromy matrix of z' = (F(t)/R - V(t)) z is a product over a mesh that has a node at every jump and pulse. A
step is the commutator-free Magnus method of fourth order (Blanes and Moan, 2006), which no fast rate makes unstable.
"""

import math
from collections.abc import Sequence

import numpy as np
import sympy as sp
from sympy.core.relational import Relational

from compartmental.algebra import budget
from compartmental.algebra.calculus import derivative
from compartmental.analysis.reproduction.periodic.orbit import DiseaseFreeOrbit, NoPeriodicNumber
from compartmental.analysis.reproduction.spectrum import dies_out, signs_are_right, spectral_radius
from compartmental.numerics.compile.derivatives import Derivatives, differentiate
from compartmental.numerics.compile.problem import Problem
from compartmental.numerics.integrate.switches import switches_of

_NODES = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_MIXTURES = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6
_FEWEST_STEPS, _MOST_ENTRIES, _SETTLED = 64, 2_000_000, 1e-8


def periodic_numbers(
    orbit: DiseaseFreeOrbit, infected: tuple[str, ...], new: tuple[int, ...]
) -> tuple[float, float | None]:
    """R0, and the number of the averaged F and V. The mesh is halved until R0 settles."""
    steps, before = _FEWEST_STEPS, math.nan
    while steps * len(infected) ** 2 <= _MOST_ENTRIES and steps <= 20_000:
        linearised = PeriodicLinearisation(orbit, infected, new, steps)
        averaged = linearised.averaged()
        number = linearised.number(before if before > 0 else averaged or 1.0)
        # A rate that peaks between the nodes of every mesh so far would leave them all alike.
        if abs(number - before) <= _SETTLED * number and (number or steps > 2000):
            return number, averaged
        steps, before = 2 * steps, number
    raise NoPeriodicNumber("its value did not settle as the mesh was refined")


def _infection_slopes(problem: Problem, infected: tuple[str, ...], new: tuple[int, ...]) -> Derivatives:
    """F above V, in time and the state."""
    system, variables = problem.system, [*map(sp.Symbol, infected)]
    touching = sp.Tuple(
        *(
            rate
            for f, rate in zip(system.flows, system.rates, strict=True)
            if {f.source, f.target} & {*infected}
        )
    )
    if sp.Tuple(*touching.atoms(Relational, sp.Min, sp.Max, sp.Abs)).has(*variables):
        raise NoPeriodicNumber("a rate changes its formula with the number infected")
    gains = [
        sp.Add(*(system.flows[k].rate for k in new if system.flows[k].target == name)) for name in infected
    ]
    slopes = dict(zip(system.names, system.balance(flow.rate for flow in system.flows), strict=True))
    losses = [gain - slopes[name] for gain, name in zip(gains, infected, strict=True)]
    return differentiate(
        problem.program((*gains, *losses)), [("state", system.names.index(name)) for name in infected]
    )


class PeriodicLinearisation:
    """F and V at the two Gauss points of each step, and what each pulse does to the infected."""

    def __init__(
        self, orbit: DiseaseFreeOrbit, infected: tuple[str, ...], new: tuple[int, ...], steps: int
    ) -> None:
        self._pulses, size = _pulses(orbit, infected), len(infected)
        jumps = switches_of(orbit.problem).between(0.0, orbit.period, orbit.values.tolist(), orbit.data)
        mesh = np.union1d(
            np.linspace(0, orbit.period, steps + 1), [*jumps, *(time for time, _ in self._pulses)]
        )
        self._mesh = mesh[np.append(True, np.diff(mesh) > 1e-11 * orbit.period)]
        self._steps = np.diff(self._mesh)
        times = (self._mesh[:-1, None] + self._steps[:, None] * _NODES).ravel()
        slopes = orbit.problem.derived(_infection_slopes, infected, new)
        both = np.zeros((len(times), 2 * size, size))
        for row, column, entry in zip(
            slopes.rows, slopes.columns, orbit.at(times).observe(slopes.entries), strict=True
        ):
            both[:, row, column] = entry[:, 0]
        if not np.isfinite(both).all():
            raise NoPeriodicNumber("a rate has no derivative along the disease-free orbit")
        self._F, self._V = (half.reshape(-1, 2, size, size) for half in (both[:, :size], both[:, size:]))
        if not all(np.all(right) for right in signs_are_right(self._F, self._V)):
            raise NoPeriodicNumber(
                "at some time a new infection or a transfer between infected classes is negative"
            )

    def averaged(self) -> float | None:
        """None where pulses move the infected, which no average of V holds."""
        F, V = (
            np.tensordot(self._steps, matrix.mean(axis=1), 1) / self._mesh[-1]
            for matrix in (self._F, self._V)
        )
        untouched = all(np.array_equal(jump, np.eye(len(F))) for _, jump in self._pulses)
        return float(spectral_radius(F, V)) if untouched and dies_out(V) else None

    def number(self, guess: float) -> float:
        from scipy.optimize import brentq

        if not self._growth(math.inf) < -1e-10:
            raise NoPeriodicNumber("the infected classes do not empty without new infections")
        rising, reach = self._growth(guess) > 0, 1e-3
        while (self._growth(other := guess * math.exp(reach if rising else -reach)) > 0) == rising:
            if (reach := 4 * reach) > 50:
                return 0.0
            guess = other
        return float(brentq(self._growth, guess, other, xtol=1e-300, rtol=1e-12))

    def _growth(self, divisor: float) -> float:
        """The logarithm of the spectral radius of the monodromy matrix."""
        from scipy.linalg import expm

        budget.spend("the periodic R0")
        exponents = (
            np.einsum("ab,kbij->kaij", _MIXTURES, self._F / divisor - self._V)
            * self._steps[:, None, None, None]
        )
        # Each factor's own growth is taken out first, so that none leaves the range of floats.
        shifts = np.linalg.eigvals(exponents).real.max(axis=-1)
        halves = expm(exponents - shifts[..., None, None] * np.eye(exponents.shape[-1]))
        factors, growth = halves[:, 1] @ halves[:, 0], float(shifts.sum())
        for time, jump in self._pulses:
            last = np.abs(self._mesh[1:] - time).argmin()
            factors[last] = jump @ factors[last]
        while len(factors) > 1:
            factors = np.concatenate([factors[1::2] @ factors[:-1:2], factors[len(factors) // 2 * 2 :]])
            sizes = np.abs(factors).max(axis=(1, 2)) + 1e-300
            factors, growth = factors / sizes[:, None, None], growth + float(np.log(sizes).sum())
        if not np.isfinite(factors).all():
            raise NoPeriodicNumber("the growth of infection over a period leaves the range of numbers")
        return growth + math.log(np.abs(np.linalg.eigvals(factors[0])).max() + 1e-300)


def _pulses(orbit: DiseaseFreeOrbit, infected: Sequence[str]) -> list[tuple[float, np.ndarray]]:
    """The time of each pulse in a period, with the matrix by which it moves the infected, in the order of firing."""
    system, variables, found = orbit.system, [*map(sp.Symbol, infected)], []
    changed = {sp.Symbol(name) for event in system.events for name, _ in event.assignments}
    constants = {symbol: value for symbol, value in system.values.items() if symbol not in changed}
    for event in system.events:
        after = [system.expand(dict(event.assignments).get(x.name, x)).xreplace(constants) for x in variables]
        jump = sp.Matrix([[derivative(sp.S(level), x) for x in variables] for level in after])
        if jump.free_symbols or min(jump) < 0:
            raise NoPeriodicNumber("a pulse moves the infected by a share that varies")
        first, every = (
            float(system.expand(time).xreplace(system.values)) for time in (event.times[0], event.period)
        )
        found += [
            (first + k * every, np.array(jump, dtype=float)) for k in range(round(orbit.period / every))
        ]
    return sorted(found, key=lambda pulse: round(pulse[0] / orbit.period, 11))

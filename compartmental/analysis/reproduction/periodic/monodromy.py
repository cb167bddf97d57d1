"""R0 as the divisor of F at which infection neither grows nor declines over a period (Wang and Zhao, 2008).

The monodromy matrix of z' = (F(t)/R - V(t)) z is a product over a mesh that has a node at every jump and pulse. A
step is the commutator-free Magnus method of fourth order (Blanes and Moan, 2006), which no fast rate makes unstable.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
import sympy as sp
from sympy.core.relational import Relational

from compartmental.algebra import budget
from compartmental.algebra.calculus import derivative
from compartmental.analysis.reproduction.periodic.orbit import DiseaseFreeOrbit, NoPeriodicNumber
from compartmental.analysis.reproduction.periodic.period import fixed_values
from compartmental.analysis.reproduction.spectrum import dies_out, signs_are_right, spectral_radius
from compartmental.analysis.structure.components import irreducible_blocks
from compartmental.numerics.compile.derivatives import Derivatives, differentiate
from compartmental.numerics.compile.problem import Problem
from compartmental.numerics.compile.program import Program
from compartmental.numerics.integrate.switches import switches_of
from compartmental.system import System

_NODES = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_MIXTURES = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6
_FEWEST_STEPS, _MOST_STEPS, _MOST_ENTRIES = 64, 40_000, 2_000_000
_SETTLED, _ROUNDING, _SQUARINGS = 1e-8, 1e-15, 50
Pulses = list[tuple[float, np.ndarray]]


def periodic_numbers(
    orbit: DiseaseFreeOrbit, infected: tuple[str, ...], new: tuple[int, ...]
) -> tuple[float, float | None]:
    """R0, and the number of the averaged F and V. Every step is halved until R0 settles."""
    pulses = _pulses(orbit, infected)
    mesh, before = _first_mesh(orbit, pulses), math.nan
    while len(mesh) * len(infected) ** 2 <= _MOST_ENTRIES and len(mesh) <= _MOST_STEPS:
        linearised = PeriodicLinearisation(orbit, infected, new, pulses, mesh)
        averaged = linearised.averaged()
        number = linearised.number(before if before > 0 else averaged or 1.0)
        if abs(number - before) <= _SETTLED * number:
            return (0.0, 0.0) if number < _ROUNDING else (number, averaged)
        mesh, before = np.union1d(mesh, (mesh[:-1] + mesh[1:]) / 2), number
    raise NoPeriodicNumber("its value did not settle as the mesh was refined")


def _first_mesh(orbit: DiseaseFreeOrbit, pulses: Pulses) -> np.ndarray:
    """With a node at each jump and pulse. Steps shrink toward the top of a peak, which may be of any width."""
    switches, period = switches_of(orbit.problem), orbit.period
    jumps = np.array([0.0, period, *switches.between(0.0, period, orbit.values.tolist(), orbit.data)])
    near = np.outer([-1, 1], period / _FEWEST_STEPS / 4.0 ** np.arange(1, 9 if switches.smooth else 1))
    firings = np.array([time for time, _ in pulses])
    nodes = [np.linspace(0, period, _FEWEST_STEPS + 1), jumps, firings, np.add.outer(jumps, near).ravel()]
    mesh = np.unique(np.concatenate(nodes).clip(0, period))
    return mesh[np.append(True, np.diff(mesh) > 1e-11 * period)]


def _touching(system: System, infected: Sequence[str]) -> sp.Tuple:
    """The rates of the flows that enter or leave an infected class."""
    flows = zip(system.flows, system.rates, strict=True)
    return sp.Tuple(*(rate for flow, rate in flows if {flow.source, flow.target} & {*infected}))


def _powers(problem: Problem, infected: tuple[str, ...]) -> Program:
    """The base and the exponent, in turn, of each power of the infected. A logarithm counts as a power 0.

    A compiled slope is 0 where a root or a quotient has none, which suits a solver but would hide an infinite R0.
    """
    rates, variables = _touching(problem.system, infected), [*map(sp.Symbol, infected)]
    pairs = [
        *(power.args for power in rates.atoms(sp.Pow)),
        *((log.args[0], sp.S.Zero) for log in rates.atoms(sp.log)),
    ]
    return problem.program(tuple(part for pair in pairs if pair[0].has(*variables) for part in pair))


def _infection_slopes(problem: Problem, infected: tuple[str, ...], new: tuple[int, ...]) -> Derivatives:
    """F above V, in time and the state."""
    system, variables = problem.system, [*map(sp.Symbol, infected)]
    touching = _touching(system, infected)
    effects = (system.expand(effect) for event in system.events for _, effect in event.assignments)
    jumps = sp.Tuple(*system.rates, *effects).atoms(Relational, sp.floor, sp.ceiling)
    if sp.Tuple(*jumps, *touching.atoms(sp.Min, sp.Max, sp.Abs)).has(*variables):
        raise NoPeriodicNumber("a rate or a pulse changes its formula with the number infected")
    # The mesh has no node where the orbit crosses such a jump, and two meshes could then agree by chance.
    if sp.Tuple(*touching.atoms(Relational)).has(*system.states):
        raise NoPeriodicNumber("a rate of the infected jumps at a level of another compartment")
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
        self,
        orbit: DiseaseFreeOrbit,
        infected: tuple[str, ...],
        new: tuple[int, ...],
        pulses: Pulses,
        mesh: np.ndarray,
    ) -> None:
        self._pulses, size = pulses, len(infected)
        self._mesh, self._steps = mesh, np.diff(mesh)
        times = (self._mesh[:-1, None] + self._steps[:, None] * _NODES).ravel()
        slopes = orbit.problem.derived(_infection_slopes, infected, new)
        along = orbit.at(times)
        both = np.zeros((len(times), 2 * size, size))
        for row, column, entry in zip(
            slopes.rows, slopes.columns, along.observe(slopes.entries), strict=True
        ):
            both[:, row, column] = entry[:, 0]
        powers = along.observe(orbit.problem.derived(_powers, infected))
        steep = any(
            ((base == 0) & (exponent < 1)).any()
            for base, exponent in zip(powers[::2], powers[1::2], strict=True)
        )
        if steep or not np.isfinite(both).all():
            raise NoPeriodicNumber("a rate is not shown to have a derivative along the disease-free orbit")
        self._F, self._V = (half.reshape(-1, 2, size, size) for half in (both[:, :size], both[:, size:]))
        links = (self._F != 0).any(axis=(0, 1)) | (self._V != 0).any(axis=(0, 1))
        self._blocks = irreducible_blocks(
            reduce(np.logical_or, (jump != 0 for _, jump in self._pulses), links)
        )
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

        if (without_new := self._growth(math.inf)) <= -1e100:
            raise NoPeriodicNumber("a pulse removes all the infected")
        if not without_new < -1e-10:
            raise NoPeriodicNumber("the infected classes do not empty without new infections")
        rising, reach = self._growth(guess) > 0, 1e-3
        while (self._growth(other := guess * math.exp(reach if rising else -reach)) > 0) == rising:
            if (reach := 4 * reach) > 50:
                if rising:
                    raise NoPeriodicNumber("it is too large")
                return 0.0
            guess = other
        return float(brentq(self._growth, guess, other, xtol=1e-300, rtol=1e-12))

    def _growth(self, divisor: float) -> float:
        """The logarithm of the spectral radius of the monodromy matrix: the largest among the irreducible blocks."""
        budget.spend("the periodic R0")
        exponents = (
            np.einsum("ab,kbij->kaij", _MIXTURES, self._F / divisor - self._V)
            * self._steps[:, None, None, None]
        )
        return max(self._of_block(exponents[..., block, :][..., block], block) for block in self._blocks)

    def _of_block(self, exponents: np.ndarray, block: list[int]) -> float:
        """Entries are carried as logarithms: within a season they can draw further apart than floats reach."""
        from scipy.linalg import expm

        shifts = np.linalg.eigvals(exponents).real.max(axis=-1)[..., None, None]
        halves = np.log(expm(exponents - shifts * np.eye(len(block))).clip(0)) + shifts
        factors = _product(halves[:, 1], halves[:, 0])
        for time, jump in self._pulses:
            last = np.abs(self._mesh[1:] - time).argmin()
            factors[last] = _product(np.log(jump[np.ix_(block, block)]), factors[last])
        while len(factors) > 1:
            factors = np.concatenate(
                [_product(factors[1::2], factors[:-1:2]), factors[len(factors) // 2 * 2 :]]
            )
        for _ in range(_SQUARINGS):  # Gelfand's formula for the spectral radius.
            factors = _product(factors, factors)
        if np.isnan(growth := factors.max() / 2.0**_SQUARINGS):
            raise NoPeriodicNumber("the growth of infection over a period leaves the range of numbers")
        return max(float(growth), -1e100)


def _pulses(orbit: DiseaseFreeOrbit, infected: Sequence[str]) -> Pulses:
    """The time of each pulse in a period, with the matrix by which it moves the infected, in the order of firing."""
    system, variables, found = orbit.system, [*map(sp.Symbol, infected)], []
    constants = fixed_values(system)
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


def _product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The logarithms of the entries of a product of nonnegative matrices, from those of its factors."""
    return reduce(
        np.logaddexp, (first[..., k, None] + second[..., None, k, :] for k in range(first.shape[-1]))
    )

"""The disease-free periodic orbit, as a fixed point of the map over one period."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from compartmental.numerics.compile.problem import compiled
from compartmental.numerics.integrate.solution import Solution, Solver
from compartmental.numerics.integrate.solve import solve
from compartmental.system import System, for_all_values

_SOLVER = Solver(1e-11)
_NUDGE, _NEUTRAL = 1e-4, 1e-8


class NoPeriodicNumber(Exception):
    """Its text says why the periodic R0 is not computed."""


class DiseaseFreeOrbit:
    """`start` has a level for each compartment, from which the orbit is sought within its conservation class."""

    def __init__(self, system: System, period: float, infected: Sequence[str], start: np.ndarray) -> None:
        self.system = _in_phase(system).with_quantities(
            compartments=system.compartments, parameters=system.parameters
        )
        self.period, self.problem = period, compiled(self.system)
        self.values, self.data = self.problem.values_of(self.system), self.problem.data_of(self.system)
        self.values[: self.problem.size] = start
        self._infected = [system.names.index(name) for name in infected]
        # A parameter that pulses set is carried from period to period, as a compartment is.
        self._carried = [
            i for i in range(self.problem.size) if i not in self._infected
        ] + self.problem.settable
        self.values[self._infected] = 0.0
        for periods in (2, 30, 300):
            self.values[self._carried] = self._after(self.values[:, None], periods)[:, 0]
            if self._newton():
                return
        raise NoPeriodicNumber("no stable disease-free orbit of this period was found")

    def at(self, times: np.ndarray, values: np.ndarray | None = None) -> Solution:
        columns = self.values[:, None] if values is None else values
        solution = solve(self.problem, _SOLVER, times, columns, self.data, native=True)
        solution.raise_failure()
        if solution.states[self._infected].any():
            raise NoPeriodicNumber("infection arises with nobody infected, so there is no disease-free orbit")
        return solution

    def _after(self, values: np.ndarray, periods: int = 1) -> np.ndarray:
        solution = self.at(np.array([periods * self.period]), values)
        uninfected = np.delete(solution.states[:, 0], self._infected, axis=0)
        return np.vstack([uninfected, *(course[:1] for course in solution.settings)])

    def _newton(self) -> bool:
        """Whether Newton's method reaches an orbit that attracts within its class. If so, `values` is on it."""
        values, count = self.values.copy(), len(self._carried)
        for _ in range(15 if count else 0):
            levels = values[self._carried]
            sizes = np.maximum(np.abs(levels), 1e-3 * np.abs(levels).max() + 1e-300)
            columns = np.repeat(values[:, None], count + 1, axis=1)
            columns[self._carried, 1:] += np.diag(_NUDGE * sizes)
            images = self._after(columns) / sizes[:, None]
            gap, slopes = images[:, 0] - levels / sizes, (images[:, 1:] - images[:, :1]) / _NUDGE
            # A conserved total gives a multiplier of 1. Steps within the range of 1 - slopes leave it as it is.
            directions, strengths, _ = np.linalg.svd(np.eye(count) - slopes)
            within = directions[:, strengths > _NEUTRAL]
            step = within @ np.linalg.lstsq(within - slopes @ within, gap)[0]
            values[self._carried] = levels + sizes * step
            if (
                not np.isfinite(values[self._carried]).all()
                or (values[: self.problem.size] < -1e-9 * sizes.max())[self.problem.counts].any()
            ):
                return False
            values[: self.problem.size][self.problem.counts] = values[: self.problem.size][
                self.problem.counts
            ].clip(0)
            if np.abs(step).max() < 1e-8 and np.abs(gap).max() < 1e-8:
                attracts = np.abs(np.linalg.eigvals(within.T @ slopes @ within)).max(initial=0) < 1
                self.values = values if attracts else self.values
                return bool(attracts)
        return not count


@for_all_values
def _in_phase(system: System) -> System:
    """With each pulse first falling after time 0 and within its own period, as it does in the long run."""
    events = (
        replace(
            event, times=(event.times[0] - event.period * (sp.ceiling(event.times[0] / event.period) - 1),)
        )
        for event in system.events
    )
    return replace(system, events=tuple(events))

"""The disease-free periodic orbit, as a fixed point of the map over one period."""

import math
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
        self.period, self._infected = period, [system.names.index(name) for name in infected]
        self._use(system)
        size = self.problem.size
        self.values = self.problem.values_of(system)
        self.values[:size], self.values[self._infected] = start, 0.0
        # A parameter that pulses set is carried from period to period, as a compartment is.
        self._carried = [i for i in range(size) if i not in self._infected] + self.problem.settable
        # The model's own pulses come first, since the way in which they begin can fix a conserved total.
        begun = max(
            (float(system.expand(e.times[0]).xreplace(system.values)) for e in system.events), default=0.0
        )
        course = self._course(np.linspace(0, (max(math.ceil(begun / period), 0) + 2) * period, 41))[..., 0]
        self.values[self._carried], peaks = course[:, -1], np.abs(course).max(axis=1)
        self._peaks = np.where(peaks > 0, peaks, peaks[peaks > 0].min(initial=1.0))
        self._use(
            _in_phase(system).with_quantities(compartments=system.compartments, parameters=system.parameters)
        )
        for periods in (30, 300, 0):
            if self._newton():
                break
            if not periods:
                raise NoPeriodicNumber("no stable disease-free orbit of this period was found")
            self.values[self._carried] = self._course(np.array([periods * period]))[:, 0, 0]
        people = size - len(infected)
        if people and (np.abs(self.values[self._carried]) < 1e-9 * self._peaks)[:people].all():
            raise NoPeriodicNumber("without infection the population dies out")

    def _use(self, system: System) -> None:
        self.system, self.problem = system, compiled(system)
        self.data = self.problem.data_of(system)

    def at(self, times: np.ndarray, values: np.ndarray | None = None) -> Solution:
        columns = self.values[:, None] if values is None else values
        solution = solve(self.problem, _SOLVER, times, columns, self.data, native=True)
        solution.raise_failure()
        if solution.states[self._infected].any():
            raise NoPeriodicNumber("a flow or a pulse fills an infected class without any contact")
        return solution

    def _course(self, times: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """What is carried, by time and run."""
        solution = self.at(times, values)
        return np.concatenate([np.delete(solution.states, self._infected, axis=0), solution.settings])

    def _newton(self) -> bool:
        """Whether Newton's method reaches an orbit that attracts within its class. If so, `values` is on it."""
        values, count = self.values.copy(), len(self._carried)
        for _ in range(15 if count else 0):
            levels = values[self._carried]
            sizes = np.maximum(np.abs(levels), 1e-3 * self._peaks)
            columns = np.repeat(values[:, None], count + 1, axis=1)
            columns[self._carried, 1:] += np.diag(_NUDGE * sizes)
            images = self._course(np.array([self.period]), columns)[:, 0] / sizes[:, None]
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
                # The margin keeps out a multiplier of size 1, such as the -1 of a pulse that flips a switch.
                multipliers = np.linalg.eigvals(within.T @ slopes @ within)
                attracts = (np.abs(multipliers) < 1 - 0.01 * np.abs(1 - multipliers)).all()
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

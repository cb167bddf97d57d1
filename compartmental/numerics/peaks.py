"""The largest value of each compartment in a run of the default solver, found within its steps."""

from collections.abc import Callable

import numpy as np

from compartmental.numerics.adaptive import solve
from compartmental.numerics.course import Course
from compartmental.numerics.field import Field, levels
from compartmental.system import System

_SHARES = np.array([0, 1e-4, 0.2, 0.4, 0.6, 0.8, 1 - 1e-4, 1])
"""Where a step is probed. Those beside the ends show a turn just inside them."""
_PROBES, _ROUNDS = len(_SHARES), 10


class _Watched(Course):
    def __init__(self, field: Field, end: float) -> None:
        super().__init__(field, np.array([end]))
        self.peaks = np.column_stack([field.initial, np.zeros(field.size)])

    def offer(self, times: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Keep what is higher, and give the row of each compartment's largest value."""
        best = states.argmax(axis=0)
        higher = states.max(axis=0) > self.peaks[:, 0]
        self.peaks[higher] = np.column_stack([states.max(axis=0), times[best]])[higher]
        return best

    def accept(self, t: float, y: np.ndarray, between: Callable[[float], np.ndarray]) -> bool:
        start, before = self.t, self.peaks[:, 0].copy()
        triggered = super().accept(t, y, between)

        def probed(low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
            times = low + (high - low) * _SHARES
            return times, self.offer(times, np.array([levels(between(s), self.logged) for s in times]))

        times, best = probed(start, self.t)
        for i in np.flatnonzero((self.peaks[:, 0] > before) & (best < _PROBES - 1)):
            near, k = times, best[i]
            for _ in range(_ROUNDS):
                near, found = probed(near[max(k - 1, 0)], near[min(k + 1, _PROBES - 1)])
                k = found[i]
        return triggered


def peaks(system: System, end: float, rtol: float, atol: float | None) -> np.ndarray:
    """A row a compartment: its largest value, and the time of that."""
    field = Field(system.uncontrolled)
    with np.errstate(all="ignore"):
        course = solve(field, lambda field: _Watched(field, end), rtol, atol)
    course.offer(np.array([end]), levels(course.y, course.logged)[None])
    return course.peaks

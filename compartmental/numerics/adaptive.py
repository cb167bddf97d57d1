"""The default solver: Dormand and Prince's method of order 8, or Radau IIA while the model is stiff.

Errors are relative in every compartment. One that falls far below its own peak is carried by its logarithm,
which keeps it positive at any depth and turns exponential decay into a straight line. Where that cannot work,
because the compartment really reaches zero or is rounding noise, it gets an absolute tolerance instead.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np

from compartmental.numerics.course import Course
from compartmental.numerics.crossings import LAYER, Crossings, Sliding, smoothed
from compartmental.numerics.field import Field, levels

_TROUGH, _RECOVERED = 1e-4, 1e-2
"""The shares of its peak at which a compartment enters and leaves log scale."""
_REVIEW = 40
"""The number of steps between looks at stiffness and progress."""
_MOST_STEPS = 2_000_000


C = TypeVar("C", bound=Course)


def solve(field: Field, begin: Callable[[Field], C], rtol: float, atol: float | None) -> C:
    """The course followed to its end. It begins again, with that jump smoothed, wherever the solution slides."""
    notes: list[str] = []
    while True:
        course = begin(field)
        course.notes += notes
        try:
            course.follow(Adaptive(field, rtol, atol))
            return course
        except Sliding as sliding:
            if (system := smoothed(field.system, sliding)) == field.system:
                raise
            notes.append(
                f"{sliding} The jump of the rates there is spread over a relative width of {LAYER:g}."
            )
            field = Field(system)


class Adaptive:
    def __init__(self, field: Field, rtol: float, atol: float | None) -> None:
        self._field, self._atol = field, atol
        # Local errors add up, so each step is held well inside what is asked of the whole run.
        self._rtol = max(rtol / 100, 3e-14)
        self._peak = np.abs(field.initial)
        self._scale = float(self._peak.max()) or 1.0
        smallest = self._peak[self._peak > 0].min(initial=self._scale)
        self._floor = max(1e-25 * smallest, 1e-130)
        self._absolute = ~field.counts
        self._stiff = False
        self._crossings, self._pause = Crossings(field), 0.0
        self._steps, self._reviewed, self._audited = 0, 0.0, 0.0

    def advance(self, course: Course, stop: float) -> None:
        self._absolute = ~self._field.counts
        # An inflow that has just been switched on would lift a logarithm at an all but infinite rate.
        if course.logged.any():
            growth = self._field.derivative(course.t, course.y, course.logged)
            surging = course.logged & (growth * (stop - course.t) > 1e30)
            self._rescale(course, course.logged & ~surging)
            self._peak[surging] = 0.0
        step, self._pause = None, 0.0
        while course.t < stop:
            self._rescale(course, self._wanted(course, 10 * _TROUGH))
            pause = self._pause if course.t < self._pause < stop else stop
            solver = self._start(course, pause, step)
            if self._integrate(course, solver, pause, stop):
                return
            step = None if solver.status == "failed" else solver.step_size

    def _start(self, course: Course, stop: float, step: float | None) -> Any:
        from scipy.integrate import DOP853, Radau

        field, origin, logged = self._field, course.t, course.logged
        if not np.isfinite(field.derivative(origin, course.y, logged)).all():
            raise field.failure(origin, levels(course.y, logged), "the rates overflow", "Check the values.")
        rtol = 10 * self._rtol if self._stiff else self._rtol
        options: dict[str, Any] = {"rtol": rtol, "atol": np.where(logged, rtol, self._tolerances())}
        if course.switches.forced:
            options["max_step"] = course.end / 100
        if self._stiff:
            options["jac"] = lambda s, y: field.jacobian(origin + s, y, logged)
        # Time runs from the restart, so that the first steps can be shorter than the rounding of t.
        return (Radau if self._stiff else DOP853)(
            lambda s, y: field.derivative(origin + s, y, logged),
            0.0,
            course.y,
            stop - origin,
            first_step=min(step, stop - origin) if step else None,
            **options,
        )

    def _tolerances(self) -> np.ndarray:
        if self._atol is not None:
            return np.full(self._field.size, max(self._atol, 1e-130))
        size = np.where(self._peak > 1e-10 * self._scale, self._peak, self._scale)
        return np.where(self._absolute, max(1e-3 * self._rtol, 1e-14) * size, self._floor)

    def _integrate(self, course: Course, solver: Any, pause: float, stop: float) -> bool:
        """Step until a restart is needed. Tell whether a condition has changed."""
        origin = course.t
        while solver.status == "running":
            try:
                solver.step()
            except ValueError:  # Radau's linear algebra refuses what is not finite.
                solver.status = "failed"
            if solver.status == "failed":
                self._recover(course, stop)
                return False
            t = pause if solver.status == "finished" else min(origin + solver.t, pause)
            between = _interpolant(solver, origin)
            cut = self._crossings.first(course.t, t, between, course.logged, course.end)
            if cut is not None and cut - course.t > (near := max(self._rtol / 100, 1e-14) * course.end):
                # Stages beyond the crossing may have spoilt the step, so it is taken again, to just before it.
                self._pause = cut - near / 2
                return False
            triggered = (
                course.accept(t, solver.y, between)
                if cut is None
                else course.accept(cut, between(cut), between)
            )
            self._peak = np.maximum(self._peak, np.abs(levels(course.y, course.logged)))
            if triggered or cut is not None:
                return True
            self._steps += 1
            if self._steps % _REVIEW == 0 and self._review(course, solver.step_size, stop):
                return False
            if (self._wanted(course, _TROUGH) != course.logged).any():
                return False
        return False

    def _wanted(self, course: Course, trough: float) -> np.ndarray:
        x = levels(course.y, course.logged)
        fallen = (x < trough * self._peak) & (self._peak > 1e6 * self._floor)
        minute = (x < 1e-20 * self._scale) & ((x > 1e12 * self._floor) | (x == self._field.initial))
        stays = x < np.maximum(_RECOVERED * self._peak, 1e-15 * self._scale)
        return np.where(course.logged, stays, (x > 0) & (fallen | minute)) & ~self._absolute

    def _rescale(self, course: Course, logged: np.ndarray) -> None:
        y = levels(course.y, course.logged & ~logged)
        course.y, course.logged = np.log(y, out=y, where=logged & ~course.logged), logged

    def _recover(self, course: Course, stop: float) -> None:
        """Give up relative accuracy where it is the likely obstacle, or else give up the run."""
        field, logged = self._field, course.logged
        if (~logged & ~self._absolute).any() or logged.any():
            later = course.t + 1e-9 * (stop - course.t)
            speed = np.nan_to_num(np.abs(field.derivative(later, course.y, logged)), nan=np.inf) * logged
            self._absolute = self._absolute | ~logged | (speed >= np.nanmax(speed))
            self._rescale(course, logged & ~self._absolute)
            return
        ahead = 1e-9 * (course.t or stop)
        x = course.y + ahead * field.slope(course.t, course.y)
        if np.isfinite(field.rates(course.t + ahead, x)).all():
            x, ahead = course.y, 0.0
        remedy = "The solution may grow without bound here, or a rate may be singular."
        raise field.failure(course.t + ahead, x, "the step size fell to nothing", remedy)

    def _review(self, course: Course, step: float, stop: float) -> bool:
        """Tell whether the method or the tolerances have changed."""
        field, t, y, logged = self._field, course.t, course.y, course.logged
        pace, self._reviewed = (t - self._reviewed) / _REVIEW, t
        if self._steps % (250 * _REVIEW) == 0:
            progress, self._audited = t - self._audited, t
            if progress * _MOST_STEPS < 250 * _REVIEW * (course.end - t):
                remedy = "If a rate switches back and forth on a condition, smooth it, or use a fixed step."
                raise field.failure(t, levels(y, logged), "the steps are too short to reach the end", remedy)
        if pace < 1e-9 * t and (~logged & ~self._absolute).any():
            # An inflow that starts from 0 can be all rounding, so that no step gives relative accuracy.
            self._absolute = self._absolute | ~logged
            return True
        if stop - t < 100 * pace:
            return False
        slope = field.derivative(t, y, logged)
        sizes = np.where(logged, 1.0, np.abs(y) + self._tolerances())
        direction = np.random.default_rng(0).uniform(-1, 1, field.size)
        if stop - t > 2000 * pace:
            noise = np.abs(
                field.derivative(t, np.where(logged, y, y * (1 + 1e-14 * direction)), logged) - slope
            )
            small = np.abs(levels(y, logged)) < 1e-6 * self._scale
            if (noisy := small & ~self._absolute & (noise * pace > self._rtol * sizes)).any():
                self._absolute = self._absolute | noisy
                return True
        radius = 0.0
        for _ in range(8):  # The power method, for the spectral radius of the Jacobian.
            direction = (field.derivative(t, y + 1e-7 * sizes * direction, logged) - slope) / (1e-7 * sizes)
            if not 0 < (radius := float(np.abs(direction).max())) < np.inf:
                return False
            direction /= radius
        # Radau's linear algebra must save more explicit steps than it costs.
        worthwhile = stop - t > field.size * pace
        was, self._stiff = (
            self._stiff,
            step * radius > 0.1 if self._stiff else worthwhile and step * radius > 1.5,
        )
        return was != self._stiff


def _interpolant(solver: Any, origin: float) -> Callable[[float], np.ndarray]:
    dense = cache(solver.dense_output)
    return lambda t: dense()(t - origin)

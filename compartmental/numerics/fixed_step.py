"""Running a one-step scheme on the grid 0, h, 2h, ..."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from compartmental.numerics.course import SAME_TIME, Course

Scheme = Callable[[float, np.ndarray, float], np.ndarray]
"""The state one step h after (t, x)."""


class FixedStep:
    """A step is cut at a switching time or event. An output between grid points leaves the iterates alone."""

    def __init__(self, scheme: Scheme, step: float) -> None:
        self._scheme, self._step = scheme, step

    def advance(self, course: Course, stop: float) -> None:
        while course.t < stop:
            t = (math.floor(course.t / self._step * (1 + SAME_TIME)) + 1) * self._step
            if t > stop * (1 - SAME_TIME):
                t = stop
            reach = partial(self._reach, course.t, course.y)
            y = reach(t)
            if not np.isfinite(y).all():
                raise course.field.failure(
                    course.t, course.y, "the scheme breaks down", "Take a shorter step."
                )
            if course.accept(t, y, reach):
                return

    def _reach(self, start: float, x: np.ndarray, t: float) -> np.ndarray:
        return x if t - start <= SAME_TIME * t else self._scheme(start, x, t - start)

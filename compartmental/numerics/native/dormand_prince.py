"""The pair of Dormand and Prince (1980) across lanes, each with its own step. Acceptance is a select.

Errors are relative, so troughs are followed down to 1e-228. A compartment that sinks further, or below 0 within
`atol`, is held just above 0. If it then comes back, or a run turns out stiff, the lane is given up.
"""

import math
from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any

from compartmental.numerics.course import SAME_TIME
from compartmental.numerics.native.kernel import Batch
from compartmental.numerics.native.lanes import Variable

_NODES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
_MOST_STEPS = 200_000
_HELD, _RESOLVED, _SUNK = 1e-250, 1e-240, 1e-228
NEGLIGIBLE = 1e-224


def _combined(weights: Sequence[float], slopes: Sequence[Sequence[Any]]) -> list[Any]:
    return [
        reduce(add, (w * k for w, k in zip(weights, ks, strict=True) if w))
        for ks in zip(*slopes, strict=True)
    ]


class DormandPrince:
    """The settings are rtol and atol."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self.lanes = batch, (lanes := batch.lanes)
        self.counts = [bool(c.range.low >= 0) for c in batch.system.compartments]
        self.rtol, self.atol = batch.settings[0], lanes.maximum(batch.settings[1], _RESOLVED)
        self.h, self.steps = Variable(lanes, 0.0), Variable(lanes, 0.0)
        self.slope = [Variable(lanes, k) for k in self._slopes(batch.t(), [x() for x in batch.state])]
        # A relative error means nothing while a compartment rises from 0, so it has a floor until it has risen.
        sizes = [lanes.where(x() == 0, math.inf, lanes.fabs(x())) for x in batch.state]
        least = reduce(lanes.minimum, sizes)
        self.risen = 1e-20 * lanes.where(least < math.inf, least, 1e-3)
        self.floors = [Variable(lanes, lanes.where(x() == 0, self.risen * self.rtol, 0)) for x in batch.state]
        self.ceilings = [Variable(lanes, math.inf) for _ in batch.state]
        speeds = [lanes.fabs(k()) / size for k, size in zip(self.slope, sizes, strict=True)]
        self.h.set(0.02 / reduce(lanes.maximum, speeds))

    def _slopes(self, t: Any, state: Sequence[Any]) -> list[Any]:
        values = self.batch.at(t, state)
        return self.batch.balance([values(flow.rate) for flow in self.batch.system.flows])

    def advance(self, target: Any) -> None:
        batch, lanes = self.batch, self.lanes
        opening, closing = batch.t() * (1 + SAME_TIME / 4) + 1e-300, target * (1 - SAME_TIME / 4)
        if not batch.system.autonomous:
            for variable, k in zip(
                self.slope, self._slopes(opening, [x() for x in batch.state]), strict=True
            ):
                variable.set(k)
        self.steps.set(self.steps() - 0.5)
        with lanes.loop() as only_while:
            only_while(lanes.any(active := batch.behind(target)))
            t, x, slopes = batch.t(), [x() for x in batch.state], [[k() for k in self.slope]]
            last = t + 1.05 * self.h() >= target
            h = lanes.where(last, target - t, self.h())
            for node, weights in zip(_NODES, _STAGES, strict=True):
                y = [a + h * k for a, k in zip(x, _combined(weights, slopes), strict=True)]
                slopes.append(self._slopes(lanes.minimum(lanes.maximum(t + node * h, opening), closing), y))
            sizes = (lanes.maximum(lanes.fabs(a), lanes.fabs(b)) for a, b in zip(x, y, strict=True))
            scales = (
                self.atol + floor() + self.rtol * size for floor, size in zip(self.floors, sizes, strict=True)
            )
            ratios = [e / scale for e, scale in zip(_combined(_ERROR, slopes), scales, strict=True)]
            squared = reduce(add, (r * r for r in ratios)) * (h * h) * (1 / len(x))
            accepted = active & (squared <= 1)
            self.observe(accepted, t, h, x, y, slopes[0], slopes[-1])
            self._accept(accepted, y, slopes[-1])
            batch.t.set(lanes.where(last, target, t + h), accepted)
            # The error to the power -1/4 takes only square roots. NaN gives the least factor.
            factor = lanes.minimum(lanes.maximum(0.85 / lanes.sqrt(lanes.sqrt(lanes.sqrt(squared))), 0.2), 5)
            self.h.set(lanes.where(accepted & last, lanes.maximum(h * factor, self.h()), h * factor), active)
            self.steps.set(self.steps() + 1, active)
            batch.fault.set(1.0, active & ((self.steps() > _MOST_STEPS) | ~(self.h() > 1e-14 * t)))

    def _accept(self, accepted: Any, state: Sequence[Any], slopes: Sequence[Any]) -> None:
        batch, lanes = self.batch, self.lanes
        for x, y, slope, k in zip(batch.state, state, self.slope, slopes, strict=True):
            x.set(y, accepted)
            slope.set(k, accepted)

        def unusual(i: int) -> Any:
            y = batch.state[i]()
            risen = (self.floors[i]() > 0) & (lanes.fabs(y) > self.risen)
            return risen | (y > self.ceilings[i]()) | ((y < _SUNK) & (y != 0)) if self.counts[i] else risen

        with lanes.builder.if_then(
            lanes.any(reduce(lambda a, b: a | b, map(unusual, range(len(state))))), likely=False
        ):
            for x, floor, ceiling, counts in zip(
                batch.state, self.floors, self.ceilings, self.counts, strict=True
            ):
                floor.set(0.0, lanes.fabs(x()) > self.risen)
                if counts:
                    batch.fault.set(1.0, (x() < -10 * (self.atol + floor())) | (x() > ceiling()))
                    sunk = (x() < _SUNK) & (x() != 0)
                    ceiling.set(lanes.maximum(1e6 * self.atol, NEGLIGIBLE), sunk & (floor() == 0))
                    x.set(_HELD, sunk & (x() < _HELD))

    def observe(self, accepted: Any, t: Any, h: Any, *ends: Sequence[Any]) -> None:
        """Called with the states and the slopes at both ends of each step."""

    def summaries(self) -> list[Any]:
        return []


class WithPeaks(DormandPrince):
    """It also finds each compartment's largest value and its time, on the cubic through the ends of a step."""

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self.peaks = [(Variable(self.lanes, x()), Variable(self.lanes, 0.0)) for x in batch.state]

    def _offer(self, i: int, value: Any, t: Any, where: Any) -> None:
        peak, time = self.peaks[i]
        higher = where & (value > peak())
        peak.set(value, higher)
        time.set(t, higher)

    def observe(self, accepted: Any, t: Any, h: Any, *ends: Sequence[Any]) -> None:
        lanes = self.lanes
        for i, (x, y, before, after) in enumerate(zip(*ends, strict=True)):
            self._offer(i, x, t, accepted)
            self._offer(i, y, t + h, accepted)
            with lanes.builder.if_then(
                lanes.any(turning := accepted & (before > 0) & (after < 0)), likely=False
            ):
                c, d = h * before, h * after
                b, a = 3 * (y - x) - 2 * c - d, c + d - 2 * (y - x)
                s = c / (lanes.sqrt(b * b - 3 * a * c) - b)
                self._offer(i, x + s * (c + s * (b + s * a)), t + s * h, turning)

    def summaries(self) -> list[Any]:
        for i, x in enumerate(self.batch.state):
            self._offer(i, x(), self.batch.t(), self.batch.fault() == 0)
        return [variable() for pair in self.peaks for variable in pair]

"""An interior-point method for the discrete problem: Newton steps by a Riccati recursion, applied as feedback.

This is differential dynamic programming on a logarithmic barrier (Pavlov, Shames and Manzie, 2021). A limit or a
budget may be passed at a price that rises as the barrier falls, so the search can start from any control.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from compartmental.studies.control.problem import Breakdown
from compartmental.studies.control.transcription import Transcription

_MOST_STEPS_A_LEVEL = 60
_SHRINK, _TO_BOUNDARY = 0.15, 0.99


@dataclass(frozen=True)
class InteriorPoint:
    z: np.ndarray
    cost: float
    excess: np.ndarray
    """By how much each limit and budget is passed at each node, relative to its size; negative where it is kept."""
    gaps: np.ndarray
    """What the barrier keeps positive: the slack and the overshoot of each condition, and the room to each bound."""
    merit: float


class NewtonStep(NamedTuple):
    moves: np.ndarray
    gains: np.ndarray
    """The change in the controls for each change in the state."""
    decrease: float


class BarrierSearch:
    """The search on one mesh. `sizes` are those of the limits and budgets, and `scale` is that of the cost."""

    def __init__(
        self,
        task: Transcription,
        mesh: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        sizes: np.ndarray,
        scale: float,
    ) -> None:
        self._task, self.mesh, self._sizes, self._scale = task, mesh, sizes, scale
        self._low, self._high, self._free = low, high, np.flatnonzero(high > low)
        self._width = np.where(np.isfinite(high - low), high - low, 1.0)[self._free]
        self._steps, limits = np.append(np.diff(mesh), 0.0), len(task.on_state)
        self._times = mesh + 1e-9 * self._steps
        # Each node's barrier has the weight of its share of the horizon. A budget counts at the last node alone.
        self._shares = np.append(np.diff(mesh), mesh[-1] - mesh[-2])[:, None] / mesh[-1]
        of_conditions = np.zeros((len(mesh), len(sizes)))
        of_conditions[:, :limits], of_conditions[-1, limits:] = self._shares, 1.0
        of_conditions[0, :limits] *= ~task.on_state
        self._bounded = np.isfinite(np.concatenate([low[self._free], high[self._free]]))
        self._weights = np.hstack([of_conditions, of_conditions, self._shares * self._bounded])
        self._level, self._damping = scale, 0.0
        self._duals = np.zeros_like(self._weights)
        self.costates = np.zeros((len(mesh), task.states))
        self.work = self._most_work = 0
        self.shortfall = np.inf
        """The duality gap and Newton's decrement at the last point: how far its cost may lie above the minimum."""

    @property
    def multipliers(self) -> np.ndarray:
        """Those of each limit and budget at each node, in their own units."""
        return self._duals[:, : len(self._sizes)] / self._sizes

    def minimise(self, controls: np.ndarray, first: float, last: float, most_work: int) -> InteriorPoint:
        """Follow the central path from the level `first` to `last`, both relative to the cost."""
        self._most_work = most_work
        room = np.zeros(len(self._low))
        room[self._free] = min(first, 0.01) * self._width
        point = self._simulated(controls.clip(self._low + room, self._high - room))
        self._level = first * self._scale
        point = self._judged(point.z)
        self._duals = self._level * self._weights / point.gaps
        while True:
            final = self._level <= last * max(abs(point.cost), 1e-6 * self._scale)
            point = self._centred(point, 0.01 if final else 0.3)
            if final:
                return point
            self._level *= _SHRINK
            point = self._judged(point.z)

    def _centred(self, point: InteriorPoint, tolerance: float) -> InteriorPoint:
        for _ in range(_MOST_STEPS_A_LEVEL):
            if self.work > self._most_work:
                raise Breakdown
            step = self._newton(point)
            self.shortfall = step.decrease + float((self._duals * point.gaps).sum()) / 2
            better = self._line_search(point, step)
            if better is None:
                break
            central = self._level * self._weights / better.gaps
            linear = (self._level * self._weights - self._duals * (better.gaps - point.gaps)) / point.gaps
            self._duals, point = linear.clip(central / 30, central * 30), better
            if step.decrease < tolerance * self._level:
                break
        return point

    def _line_search(self, point: InteriorPoint, step: NewtonStep) -> InteriorPoint | None:
        for length in 0.5 ** np.arange(25):
            try:
                trial = self._simulated(point.z[:, self._task.states :], (point, step, length))
            except Breakdown:
                continue
            if trial.merit <= point.merit - 1e-4 * length * step.decrease + 1e-14 * abs(point.merit):
                return trial
        return None

    def _simulated(
        self, controls: np.ndarray, change: tuple[InteriorPoint, NewtonStep, float] | None = None
    ) -> InteriorPoint:
        problem, n = self._task.problem, self._task.states
        self.work += len(self.mesh)
        state, rows = (*problem.start, *[0.0] * (n - len(problem.start))), []
        lowest, highest = (controls + _TO_BOUNDARY * (bound - controls) for bound in (self._low, self._high))
        if change:
            point, step, length = change
            controls = controls + length * step.moves
        for k, (t, h) in enumerate(zip(self.mesh.tolist(), self._steps.tolist(), strict=True)):
            u = controls[k]
            if change:
                u = np.minimum(
                    np.maximum(u + step.gains[k] @ (state - point.z[k, :n]), lowest[k]), highest[k]
                )
            rows.append((*state, *(levels := u.tolist())))
            state = problem.step(t, h, levels, state) if h else state
        return self._judged(np.array(rows))

    def _judged(self, z: np.ndarray) -> InteriorPoint:
        if not np.abs(z).max() < 1e100:
            raise Breakdown
        found = self._task.conditions.at(self._times, z, self._steps)
        counted = self._weights[:, : len(self._sizes)] > 0
        excess = np.where(counted, found[:, :-1] / self._sizes, -1.0)
        # The slack s and the overshoot e = excess + s that minimise price*e - level*log(s*e).
        price = 10 * self._scale**2 / self._level
        ratio = self._level / price
        smaller = ratio + 2 * ratio**2 / (np.abs(excess) + np.hypot(excess, 2 * ratio))
        slack, overshoot = smaller + np.maximum(-excess, 0), smaller + np.maximum(excess, 0)
        u = z[:, self._task.states :]
        room = np.hstack([(u - self._low)[:, self._free], (self._high - u)[:, self._free]])
        gaps = np.hstack([slack, overshoot, np.where(self._bounded, room, 1.0)])
        penalty = price * (self._weights[:, : len(self._sizes)] * overshoot).sum()
        merit = found[-1, -1] + penalty - self._level * (self._weights * np.log(gaps)).sum()
        if not np.isfinite(merit):
            raise Breakdown
        return InteriorPoint(z, float(found[-1, -1]), excess, gaps, float(merit))

    def _newton(self, point: InteriorPoint) -> NewtonStep:
        task, n, count = self._task, self._task.states, len(self._sizes)
        where, free = (self._times, point.z, self._steps), n + self._free
        parts = (count, 2 * count, 2 * count + len(free))
        pull, _, pull_up, pull_down = np.split(self._level * self._weights / point.gaps, parts, axis=1)
        on_slack, on_overshoot, on_low, on_high = np.split(self._duals / point.gaps, parts, axis=1)
        at_end = np.arange(len(self.mesh))[:, None] == len(self.mesh) - 1
        slopes = task.conditions.jacobian(*where)
        weights = np.hstack([self.multipliers, at_end])

        stages, transitions = task.stages(self.mesh, point.z)
        transitions, forcing = transitions[:, :n], np.einsum("kij,ki->kj", slopes[..., :n], weights)
        self.costates[-1] = forcing[-1]
        for k in reversed(range(len(transitions))):
            self.costates[k] = forcing[k] + self.costates[k + 1] @ transitions[k, :, :n]

        gradients = np.einsum("kij,ki->kj", slopes, np.hstack([pull / self._sizes, at_end]))
        gradients[:, free] += pull_down - pull_up
        hessians = task.conditions.hessian(*where, weights)
        hessians[:-1] += task.curvature(
            self.mesh, stages, np.pad(self.costates[1:], ((0, 0), (0, len(self._low))))
        )
        stiffness = on_slack * on_overshoot / (on_slack + on_overshoot + 1e-300) / self._sizes**2
        hessians += slopes[:, :-1].transpose(0, 2, 1) @ (stiffness[..., None] * slopes[:, :-1])
        hessians[:, free, free] += on_low + on_high
        if not (np.isfinite(hessians).all() and np.isfinite(gradients).all()):
            raise Breakdown
        kept = np.concatenate([np.arange(n), free])
        return self._damped(transitions[..., kept], gradients[:, kept], hessians[:, kept][..., kept])

    def _damped(self, transitions: np.ndarray, gradients: np.ndarray, hessians: np.ndarray) -> NewtonStep:
        """Newton's step, with as little added to the curvature in the controls as makes it a descent."""
        unit = self._scale * self._shares / self._width**2
        self._damping = max(self._damping / 5, 1e-12)
        while self._damping < 1e20:
            self.work += len(self.mesh)
            if step := self._riccati(transitions, gradients, hessians, self._damping * unit):
                return step
            self._damping = max(8 * self._damping, 1e-7)
        raise Breakdown

    def _riccati(
        self, transitions: np.ndarray, gradients: np.ndarray, hessians: np.ndarray, damping: np.ndarray
    ) -> NewtonStep | None:
        """None unless the curvature in the controls is positive definite at every node.

        The gradient borders the Hessian as a first row and column, so that one recursion carries both.
        """
        from scipy.linalg.lapack import dposv

        n, (nodes, size) = self._task.states + 1, gradients.shape
        bordered, maps = np.zeros((nodes, size + 1, size + 1)), np.zeros((nodes, n, size + 1))
        bordered[:, 1:, 1:], bordered[:, 0, 1:], bordered[:, 1:, 0] = hessians, gradients, gradients
        bordered[:, np.arange(n, size + 1), np.arange(n, size + 1)] += damping
        maps[:-1, 1:, 1:], maps[:, 0, 0] = transitions, 1.0
        value, laws = np.zeros((n, n)), np.zeros((nodes, len(self._low), n))
        for k in reversed(range(nodes)):
            whole = bordered[k] + maps[k].T @ (value + value.T) @ maps[k] / 2
            _, law, failed = dposv(whole[n:, n:], whole[n:, :n])
            if failed:
                return None
            value, laws[k, self._free] = whole[:n, :n] - whole[:n, n:] @ law, -law
        return (
            NewtonStep(laws[..., 0], laws[..., 1:], float(-value[0, 0])) if np.isfinite(value).all() else None
        )

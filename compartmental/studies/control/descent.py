"""Minimising the cost by a projected quasi-Newton method, on a mesh that is refined where it matters."""

from dataclasses import dataclass

import numpy as np

from compartmental.studies.control.problem import Breakdown, ControlProblem, Iterate, Penalty
from compartmental.studies.control.schedule import Schedule

AIM = 1e-7
"""Refinement goes on until the residual and the mesh error, relative to the cost, are below this."""
MOST_INTERVALS = 40_000
MOST_STEPS = 3_000_000
"""The integration steps that one solution may take, which bounds its time."""


@dataclass(frozen=True)
class LimitCourse:
    """How a limit is met. The arrays have an entry for each node of the fine mesh."""

    excess: np.ndarray
    """By how much it is passed, relative to its size; negative where there is room."""
    multiplier: np.ndarray


@dataclass(frozen=True)
class Assessment:
    """A schedule, judged on a mesh twice as fine. The arrays have an entry an interval, in units of cost."""

    schedule: Schedule
    fine: Iterate
    residuals: np.ndarray
    errors: np.ndarray
    mesh_error: float
    limits: tuple[LimitCourse, ...] = ()


class ControlSearch:
    """The search among the controls between `low` and `high`."""

    def __init__(self, problem: ControlProblem, low: np.ndarray, high: np.ndarray) -> None:
        self.problem, self.low, self.high = problem, low, high
        self.width = np.where(np.isfinite(high - low) & (high > low), high - low, 1.0)
        self.free = Penalty(np.zeros(len(problem.limits)), np.full(len(problem.limits), 1e-300))
        self._last_step = problem.steps_taken + MOST_STEPS

    @property
    def exhausted(self) -> bool:
        return self.problem.steps_taken > self._last_step

    def fixed(self, point: Iterate) -> Penalty:
        """The penalty that keeps the multipliers of this point."""
        return Penalty(point.multipliers, self.free.stiffness)

    def size(self, point: Iterate) -> float:
        """What errors are relative to: the cost, or its parts where they cancel."""
        running = np.abs(np.diff(point.path[:, len(self.problem.start)])).sum()
        return max(abs(point.cost), float(running), 1e-12)

    def assess(self, point: Iterate) -> Assessment:
        schedule, n = point.schedule, len(self.problem.start)
        fine = self.problem.evaluate(schedule.split(2), self.fixed(point))
        falls = self.problem.best_response(fine, self.low, self.high)[1]
        # Each step's error, weighted by the costates, is what it adds to the error of the cost.
        drift = point.path - fine.path[::2]
        weighted = (drift[:, :n] * fine.costates[::2]).sum(axis=1) + drift[:, n]
        weighted += drift[:, n + 1 :] @ point.multipliers
        errors = np.abs(np.diff(weighted))
        return Assessment(schedule, fine, simpson(falls, schedule), errors, abs(point.cost - fine.cost))

    def resolved(self, schedule: Schedule, tolerance: float, penalty: Penalty | None = None) -> Assessment:
        """The schedule on a mesh that is fine enough to integrate it."""
        while len(schedule.steps) <= MOST_INTERVALS:
            try:
                found = self.assess(self.problem.evaluate(schedule, penalty or self.free))
            except Breakdown:
                schedule = schedule.split(2)
                continue
            allowed = tolerance * self.size(found.fine)
            if max(found.errors.sum(), found.mesh_error) <= allowed:
                return found
            trusted = found.mesh_error < 0.1 * self.size(found.fine) and found.errors.sum() > allowed
            schedule = schedule.split(_pieces(found.errors, allowed) if trusted else 2)
        raise Breakdown

    def _quasi_newton(self, schedule: Schedule, penalty: Penalty, tolerance: float) -> Iterate:
        from scipy.optimize import fmin_l_bfgs_b

        best = self.problem.evaluate(schedule, penalty)
        size, shape = self.size(best), schedule.values.shape
        # In these variables the Euclidean norm is that of L2, so convergence does not depend on the mesh.
        weight = np.abs(self.problem.slopes(best)[1]).mean(axis=(0, 1)) / size
        weight = np.maximum(weight, 1e-3 / (self.problem.horizon * self.width**2))
        scale = np.broadcast_to(np.sqrt(schedule.steps[:, None, None] / 2 * weight), shape)
        wall = best.merit / size + 1

        def merit(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal best
            values = (scaled.reshape(shape) / scale).clip(self.low, self.high)
            try:
                point = self.problem.evaluate(Schedule(schedule.mesh, values), penalty)
            except Breakdown:
                return wall, np.zeros_like(scaled)
            if point.merit <= best.merit:
                best = point
            return point.merit / size, (point.gradient / scale).ravel() / size

        fmin_l_bfgs_b(
            merit,
            (schedule.values * scale).ravel(),
            bounds=np.column_stack([(self.low * scale).ravel(), (self.high * scale).ravel()]).tolist(),
            factr=tolerance * 1e-3 / np.finfo(float).eps,
            pgtol=0,
            maxfun=max(1, min(400, (self._last_step - self.problem.steps_taken) // shape[0])),
        )
        return best

    def overspent(self, point: Iterate) -> np.ndarray:
        """By what share each budget is passed, or is left unspent although it has a price."""
        limits = self.problem.limits
        excess = (point.spent - limits) / np.where(limits == 0, 1, np.abs(limits))
        return np.where(point.multipliers > 0, np.abs(excess), np.maximum(excess, 0))

    def minimise(self, schedule: Schedule, multipliers: np.ndarray, tolerance: float) -> Iterate:
        """The nearest minimum on this mesh, by the method of multipliers where there are budgets."""
        if not len(self.problem.limits):
            return self._quasi_newton(schedule, self.free, tolerance)
        size = self.size(self.problem.evaluate(schedule, self.free))
        stiffness, before = 3 * size / np.where(self.problem.limits == 0, 1, self.problem.limits**2), np.inf
        for _ in range(12):
            point = self._quasi_newton(schedule, Penalty(multipliers, stiffness), tolerance)
            schedule, multipliers, excess = point.schedule, point.multipliers, self.overspent(point).max()
            if excess <= tolerance or self.exhausted:
                break
            stiffness, before = stiffness * (10 if excess > before / 10 else 1), excess
        return point

    def explore(self, start: Schedule) -> Assessment:
        """The minimum that a start leads to, roughly."""
        schedule = self.resolved(start, 1e-3).schedule
        for _ in range(8):
            try:
                found = self.assess(self.minimise(schedule, self.free.multipliers, 1e-3))
                if found.mesh_error <= 1e-2 * self.size(found.fine):
                    return found
            except Breakdown:
                pass
            if self.exhausted or len(schedule.steps) > MOST_INTERVALS:
                break
            schedule = schedule.split(2)  # The search ran into an instability of the steps.
        raise Breakdown

    def refine(self, found: Assessment) -> Assessment:
        for _ in range(12):
            allowed, indicator = AIM * self.size(found.fine), found.residuals + found.errors
            met = indicator.sum() <= allowed and np.all(self.overspent(found.fine) <= 10 * AIM)
            if met or self.exhausted or len(indicator) > MOST_INTERVALS:
                break
            worst = indicator >= indicator.sum() / (4 * len(indicator))
            schedule = found.schedule.split(np.where(worst, _pieces(indicator, allowed), 1))
            tolerance = max(AIM / 100, indicator.sum() / self.size(found.fine) * 1e-4)
            try:
                better = self.assess(self.minimise(schedule, found.fine.multipliers, tolerance))
            except Breakdown:
                break
            gain, found = abs(found.fine.cost - better.fine.cost), better
            if gain <= allowed / 10 and found.residuals.sum() + found.errors.sum() <= 30 * allowed:
                break
        return found


def _pieces(errors: np.ndarray, allowed: float) -> np.ndarray:
    """Into how many pieces to cut each interval, for an error of fourth order."""
    return np.ceil((2 * errors * len(errors) / allowed) ** 0.2).clip(1, 4).astype(int)


def simpson(ends: np.ndarray, schedule: Schedule) -> np.ndarray:
    """The integral over each interval of what is given at both ends of its two halves."""
    return schedule.steps * (ends.reshape(-1, 4) @ [1, 2, 2, 1]) / 6

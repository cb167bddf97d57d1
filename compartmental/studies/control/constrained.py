"""Control under limits and budgets: the interior-point search, from several starts and on ever finer meshes."""

from dataclasses import dataclass, replace

import numpy as np

from compartmental.diagnostics import bad_request
from compartmental.studies.control.barrier import BarrierSearch, InteriorPoint
from compartmental.studies.control.descent import Assessment, ControlSearch, LimitCourse
from compartmental.studies.control.problem import Breakdown, Penalty
from compartmental.studies.control.schedule import Schedule
from compartmental.studies.control.transcription import Transcription

_STARTS = ((0.5, 1.0), (0.05, 1e-2), (0.95, 1e-2))
"""The share of its range at which each control starts, and the first level of the barrier."""
_AIM = 5e-6
_SCAN = 20_001
_MOST_INTERVALS, _MOST_REFINEMENTS = 4000, 10
_MOST_WORK = 1_500_000
"""The steps, forward and backward, that all attempts together may take. It bounds the time."""


@dataclass(frozen=True)
class _Solved:
    search: BarrierSearch
    point: InteriorPoint
    found: Assessment
    excess: np.ndarray
    """Of each limit at the nodes of the fine mesh, which halve each interval."""


class ConstrainedSearch:
    def __init__(self, descent: ControlSearch, mesh: np.ndarray) -> None:
        self._descent, problem = descent, descent.problem
        self._task, self._work = Transcription(problem), 0
        self._bottom = np.where(np.isfinite(descent.low), descent.low, problem.off - 1)
        self._top = np.where(np.isfinite(descent.high), descent.high, problem.off + 1)
        # The first mesh integrates the model with the controls off, and with them half on.
        for levels in (problem.off, (self._bottom + self._top) / 2):
            trial = descent.resolved(Schedule.constant(mesh, levels), 1e-4)
            mesh = trial.schedule.mesh
        self._scale = descent.size(trial.fine)
        z = np.hstack([trial.fine.path, trial.fine.schedule.at_nodes()])
        sides = self._task.sides.at(trial.fine.schedule.mesh, z, np.zeros(len(z))).reshape(
            len(z), len(problem.statements), 2
        )
        # A limit is measured against its smaller side, or against the larger where the other is 0.
        smaller, larger = np.sort(np.abs(sides).max(axis=0), axis=1).T
        sizes = np.concatenate([np.where(smaller > 0, smaller, larger), np.abs(problem.limits)])
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        passed = sides[0, :, 0] - sides[0, :, 1] > 1e-12 * self._sizes[: len(smaller)]
        for k in np.flatnonzero(passed & self._task.on_state):
            message = f"the limit {problem.statements[k]} is broken at the start"
            raise bad_request(message, "Change the limit or the initial state.")
        self._mesh = self._resolving_limits(mesh, z[len(z) // 2])

    def _resolving_limits(self, mesh: np.ndarray, point: np.ndarray) -> np.ndarray:
        """The mesh, cut wherever a limit that moves with time would dip unseen between two nodes."""

        def limits(times: np.ndarray) -> np.ndarray:
            sides = self._task.sides.at(times, np.tile(point, (len(times), 1)), np.zeros(len(times)))
            return ((sides[:, ::2] - sides[:, 1::2]) / self._sizes[: sides.shape[1] // 2]).T

        scan = np.linspace(0, mesh[-1], _SCAN)
        scanned = limits(scan)
        for _ in range(8):
            owner = np.searchsorted(mesh, scan).clip(1, len(mesh) - 1) - 1
            ends = np.maximum(*(limits(mesh[:-1] + share * np.diff(mesh)) for share in (1e-9, 1 - 1e-9)))
            inside = (scan > mesh[owner]) & (scan < mesh[owner + 1])
            unseen = np.unique(owner[inside & (scanned > ends[:, owner] + 1e-3).any(axis=0)])
            mesh = np.union1d(mesh, (mesh[unseen] + mesh[unseen + 1]) / 2)
        return mesh

    def solve(self, refinements: int = _MOST_REFINEMENTS) -> tuple[Assessment, tuple[float, ...]]:
        """The best solution, and the cost that each start led to."""
        attempts = []
        for share, level in _STARTS:
            start = Schedule.constant(self._mesh, self._bottom + share * (self._top - self._bottom))
            try:
                attempts.append(self._attempt(start, level, 1e-6))
            except Breakdown:
                continue
        if not attempts:
            raise Breakdown
        best = min(attempts, key=lambda a: (max(a.point.excess.max(), 1e-4), a.point.cost))
        change = np.inf
        for _ in range(refinements):
            allowed = _AIM * self._descent.size(best.found.fine)
            settled = max(change, best.found.mesh_error) < allowed and best.excess.max(initial=0) < _AIM
            hopeless = best.point.excess.max() > 1e-3 and change < np.inf
            if settled or hopeless or len(best.found.errors) > _MOST_INTERVALS:
                break
            try:
                finer = self._attempt(best.found.schedule.split(self._pieces(best, allowed)), 1e-3, 1e-8)
            except Breakdown:
                break
            best, change = finer, abs(finer.point.cost - best.point.cost)
        return self._finished(best, change), tuple(attempt.point.cost for attempt in attempts)

    def _attempt(self, start: Schedule, first: float, last: float) -> _Solved:
        descent, task, limits = self._descent, self._task, len(self._task.on_state)
        search = BarrierSearch(task, start.mesh, descent.low, descent.high, self._sizes, self._scale)
        try:
            with np.errstate(all="ignore"):
                point = search.minimise(start.at_nodes(), first, last, _MOST_WORK - self._work)
        finally:
            self._work += search.work
        schedule = Schedule(start.mesh, np.repeat(point.z[:-1, None, task.states :], 2, axis=1))
        prices = np.where(point.excess[-1, limits:] > -1e-4, search.multipliers[-1, limits:], 0.0)
        found = descent.assess(descent.problem.evaluate(schedule, Penalty(prices, descent.free.stiffness)))
        fine = found.fine
        z = np.hstack([fine.path, fine.schedule.at_nodes()])
        excess = (task.conditions.at(fine.schedule.mesh, z, np.zeros(len(z)))[:, :-1] / self._sizes)[
            :, :limits
        ]
        # A limit that holds a control is judged where it is imposed, at the middle of each interval.
        imposed = np.repeat(point.excess[:, :limits], 2, axis=0)[:-1]
        return _Solved(search, point, found, np.where(task.on_state, excess, imposed))

    def _pieces(self, attempt: _Solved, allowed: float) -> np.ndarray:
        """Cut where a control changes most, where a limit is passed between nodes, and where the steps err."""
        schedule = attempt.found.schedule
        jumps = np.abs(np.diff(schedule.values[:, 0], axis=0) / self._descent.width).max(axis=1)
        beside = np.maximum(np.append(jumps, 0), np.append(0, jumps))
        roughness = beside * (beside + schedule.steps / schedule.mesh[-1]) * schedule.steps
        rough = np.cbrt(8 * roughness / (roughness.mean() + 1e-300))
        bulges = attempt.excess[1::2] - np.maximum(np.maximum(attempt.excess[:-1:2], attempt.excess[2::2]), 0)
        passed = np.sqrt(bulges.max(axis=1, initial=0) / (_AIM / 2))
        inexact = (2 * attempt.found.errors * len(beside) / allowed) ** 0.2
        # The cost may not feel an error in the state that moves a limit, so each step is judged by the state too.
        problem, fine = self._descent.problem, attempt.found.fine.path[::2]
        drift = (attempt.point.z[:, : fine.shape[1]] - fine)[
            :, : len(problem.start)
        ] / problem.coordinates.sizes(fine)
        near = np.flatnonzero(attempt.excess[::2].max(axis=1, initial=-1) > -1e-2).max(initial=0)
        local = np.abs(np.diff(drift, axis=0)).max(axis=1) * (np.arange(len(beside)) < near)
        inexact = np.maximum(inexact, (4 * local * schedule.mesh[near] / schedule.steps / _AIM) ** 0.25)
        return np.maximum(np.floor(rough), np.ceil(np.maximum(passed, inexact))).clip(1, 4).astype(int)

    def _finished(self, attempt: _Solved, change: float) -> Assessment:
        search, found, task = attempt.search, attempt.found, self._task
        if not len(task.on_state):
            return found
        mesh, times = search.mesh, found.fine.schedule.mesh
        costates = [np.interp(times, mesh, column) for column in search.costates.T[: len(task.problem.start)]]
        densities = search.multipliers.T / np.gradient(mesh)
        courses = [
            LimitCourse(excess, np.interp(times, mesh, density))
            for excess, density in zip(attempt.excess.T, densities, strict=False)
        ]
        return replace(
            found,
            fine=replace(found.fine, _costates=[*zip(*costates, strict=True)][::-1]),
            residuals=search.shortfall * found.schedule.steps / mesh[-1],
            mesh_error=max(found.mesh_error, change),
            limits=tuple(courses),
        )

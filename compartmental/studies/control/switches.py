"""The arcs of a control in which the Hamiltonian is linear: at a bound, or singular."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Literal

import numpy as np

from compartmental.studies.control.descent import AIM, Assessment, ControlSearch
from compartmental.studies.control.problem import Breakdown, Iterate
from compartmental.studies.control.schedule import Schedule

ArcKind = Literal["lower", "upper", "singular"]
SHORTEST_SINGULAR = 0.005
"""A stay between the bounds that is shorter than this share of the horizon is taken for a switch."""


@dataclass(frozen=True)
class ControlArc:
    kind: ArcKind
    start: float
    end: float


def arcs(descent: ControlSearch, schedule: Schedule, control: int) -> tuple[ControlArc, ...]:
    share = (schedule.values[:, :, control].mean(axis=1) - descent.low[control]) / descent.width[control]
    kinds: list[ArcKind] = ["lower" if s < 1e-4 else "upper" if s > 1 - 1e-4 else "singular" for s in share]
    mesh, shortest = schedule.mesh, SHORTEST_SINGULAR * schedule.mesh[-1]
    runs = [(kind, list(run)) for kind, run in groupby(range(len(kinds)), kinds.__getitem__)]
    starts: list[tuple[ArcKind, float]] = []
    for i, (kind, run) in enumerate(runs):
        start, end = float(mesh[run[0]]), float(mesh[run[-1] + 1])
        before, after = runs[max(i - 1, 0)][0], runs[min(i + 1, len(runs) - 1)][0]
        brief = end - start < shortest and len(runs) > 1
        if kind != "singular" and brief and before == after == "singular":
            starts.append(("singular", start))
        elif kind == "singular" and brief and (before != after) and "singular" not in (before, after):
            # The switch that leaves the integral of the control as it is.
            time_up = float(share[run] @ schedule.steps[run])
            starts.append((after, start + time_up if before == "upper" else end - time_up))
        else:
            starts.append((kind, start))
    merged = [next(group) for _, group in groupby(starts, lambda pair: pair[0])]
    ends = [*(time for _, time in merged[1:]), float(mesh[-1])]
    return tuple(ControlArc(kind, start, end) for (kind, start), end in zip(merged, ends, strict=True))


def sharpen(descent: ControlSearch, found: Assessment) -> Assessment:
    """Make bang-bang controls jump, where their switching functions vanish. Kept only if it is no worse."""
    from scipy.optimize import root

    problem = descent.problem
    bounded = np.isfinite(descent.high - descent.low) & (descent.high > descent.low)
    every = {int(j): arcs(descent, found.schedule, int(j)) for j in np.flatnonzero(problem.linear & bounded)}
    bang = {j: row for j, row in every.items() if all(arc.kind != "singular" for arc in row)}
    owners = [j for j, row in bang.items() for _ in row[1:]]
    if not owners:
        return found

    def evaluate(times: np.ndarray) -> Iterate:
        return problem.evaluate(_jumping(descent, found.schedule, bang, times), descent.fixed(found.fine))

    def switching(times: np.ndarray) -> np.ndarray:
        point = evaluate(times)
        after = np.abs(point.schedule.mesh[:-1, None] - times).argmin(axis=0)
        return problem.slopes(point)[0][after, 0, owners]

    times = np.array([arc.start for row in bang.values() for arc in row[1:]])
    try:
        if not found.fine.multipliers.any():  # A budget that binds has fixed the time already.
            solved = root(switching, times, tol=1e-10, options={"maxfev": 20 * (len(times) + 1)}).x
            times = solved if np.abs(solved - times).max() < SHORTEST_SINGULAR * problem.horizon else times
        sharp = descent.assess(evaluate(times))
    except Breakdown:
        return found
    return sharp if sharp.fine.cost <= found.fine.cost + AIM * descent.size(found.fine) else found


def _jumping(
    descent: ControlSearch, schedule: Schedule, bang: Mapping[int, tuple[ControlArc, ...]], times: np.ndarray
) -> Schedule:
    times = times.clip(0, schedule.mesh[-1])
    moved = schedule.on(np.union1d(schedule.mesh, times))
    middles = moved.mesh[:-1] + moved.steps / 2
    offsets = np.cumsum([0, *(len(row) - 1 for row in bang.values())])
    for (j, row), (first, last) in zip(bang.items(), pairwise(offsets), strict=True):
        levels = np.array([descent.high[j] if arc.kind == "upper" else descent.low[j] for arc in row])
        moved.values[:, :, j] = levels[np.searchsorted(times[first:last], middles), None]
    return moved

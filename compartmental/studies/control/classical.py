"""The forward-backward sweep as Lenhart and Workman (2007) give it. It need not converge."""

import numpy as np

from compartmental.studies.control.descent import Assessment, ControlSearch
from compartmental.studies.control.schedule import Schedule

SWEEPS = 200
INTERVALS = 1000


def forward_backward(descent: ControlSearch, start: Schedule, damping: float) -> Assessment:
    """Move the controls by the share `damping` toward the control law, until they stay."""
    schedule = descent.resolved(start.split(-(-INTERVALS // len(start.steps))), 1e-7).schedule
    for _ in range(SWEEPS):
        point = descent.problem.evaluate(schedule, descent.free)
        change = descent.problem.best_response(point, descent.low, descent.high)[0] - schedule.values
        if np.abs(change / descent.width).max() < 1e-6 or descent.exhausted:
            break
        schedule = Schedule(schedule.mesh, schedule.values + damping * change)
    return descent.assess(point)

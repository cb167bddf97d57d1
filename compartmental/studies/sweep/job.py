"""One block of a sweep, wherever it runs: the kernel first, and the safe solver for the runs that it gives up."""

import threading
from collections.abc import Sequence

import numpy as np

from compartmental.diagnostics import ModelError, SolverError
from compartmental.numerics import planning
from compartmental.numerics.crossings import rate_gaps
from compartmental.numerics.field import Field
from compartmental.numerics.native import kernel
from compartmental.numerics.native.dormand_prince import NEGLIGIBLE, DormandPrince, WithPeaks
from compartmental.numerics.peaks import peaks
from compartmental.numerics.run import run
from compartmental.numerics.trajectory import looked_up
from compartmental.studies.sweep.design import Columns, Design

STATUSES = ("native", "safe", "failed", "not_run")
NATIVE, SAFE, FAILED, NOT_RUN = range(4)


class Job:
    """Its table has a column a run: the outputs at each time, the status, then each peak and its time."""

    def __init__(
        self,
        design: Design,
        times: np.ndarray,
        rtol: float,
        atol: float | None,
        summary: bool,
        names: Sequence[str],
    ) -> None:
        field = Field(design.system)
        self.design, self.rtol, self.atol, self.summary = design, rtol, atol, summary
        self.times = times[-1:] if summary else times
        known = planning.observables(field)
        self.outputs = {
            name: looked_up(known, name) for name in names or (design.system.names if summary else known)
        }
        self.status_row = len(self.times) * len(self.outputs)
        self.rows = self.status_row + 1 + 2 * field.size * summary
        self.stops = planning.stops(field, self.times)
        self.plan, self.note = None, None
        read = [field.scope.inputs(gap) & field.scope.states for gap in rate_gaps(field.scope)]
        try:
            if len({*read}) < len(read):
                raise planning.NoKernel("two conditions on the same compartments may enclose a narrow band")
            self.plan = planning.plan(
                field, self.outputs, design.varied, WithPeaks if summary else DormandPrince
            )
        except planning.NoKernel as error:
            self.note = f"Every run takes the slower safe solver, since {error}."

    def solve(self, part: Columns, out: np.ndarray, stop: threading.Event | None = None) -> dict[int, str]:
        """Fill the table, and give the reason for each run that failed."""
        values, valid = self.design.values(part)
        status, runs = out[self.status_row], len(valid)
        troubled = ~valid | (self.plan is None)
        if self.plan is not None:
            inputs = np.empty((len(self.plan.symbols), out.shape[1]))
            for row, symbol in zip(inputs, self.plan.symbols, strict=True):
                row[:runs] = values[symbol]
            inputs[:, runs:] = inputs[:, :1]
            kernel.execute(self.plan, inputs, *self.stops, (max(self.rtol, 1e-13), self.atol or 0.0), out)
            troubled |= status[:runs] != NATIVE
            if out[: self.status_row].min() < NEGLIGIBLE:
                out[np.abs(out) < NEGLIGIBLE] = 0
        pending, failures = np.flatnonzero(troubled), {}
        out[:, pending], status[pending] = np.nan, NOT_RUN
        for i in pending.tolist():
            if stop is not None and stop.is_set():
                break
            try:
                out[:, i] = self._safely(part, i)
            except (ModelError, SolverError) as error:
                status[i], failures[i] = FAILED, error.reason
        return failures

    def solved(self, part: Columns) -> tuple[np.ndarray, dict[int, str]]:
        out = np.empty((self.rows, kernel.padded(len(next(iter(part.values()))))))
        return out, self.solve(part, out)

    def _safely(self, part: Columns, i: int) -> np.ndarray:
        system = self.design.one(part, i)

        found = run(system, self.times, rtol=self.rtol, atol=self.atol)
        highest = peaks(system, self.times[-1], self.rtol, self.atol).ravel() if self.summary else ()
        return np.concatenate([np.array([found[name] for name in self.outputs]).T.ravel(), [SAFE], highest])

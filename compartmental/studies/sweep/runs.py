"""A sweep from start to end: its blocks, their progress, and the result."""

import threading
import warnings
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from compartmental.diagnostics import bad_request
from compartmental.numerics import batches
from compartmental.numerics.native import kernel
from compartmental.numerics.run import check_tolerances, time_grid
from compartmental.numerics.trajectory import looked_up
from compartmental.result import Result, plain
from compartmental.studies.sweep.cluster import on_cluster
from compartmental.studies.sweep.design import Design
from compartmental.studies.sweep.job import FAILED, NOT_RUN, STATUSES, Job
from compartmental.studies.sweep.threshold import reproduction_numbers


@dataclass(frozen=True, eq=False)
class Sweep(Result):
    """`result["I"]` has a row a run and a column a time. A run that failed, or was not reached, holds NaN.

    With summaries there is one number a run instead: `peak(I)`, `peak_time(I)`, `final(I)` and `R0`.
    """

    topic = "sweep"

    times: np.ndarray
    inputs: Mapping[str, np.ndarray]
    values: Mapping[str, np.ndarray]
    failures: Mapping[int, str]
    """The reason, by the row of the run."""
    interrupted: bool
    notes: tuple[str, ...]
    _codes: np.ndarray

    def __getitem__(self, name: str) -> np.ndarray:
        return looked_up({**self.inputs, **self.values} if name not in self.values else self.values, name)

    @cached_property
    def status(self) -> np.ndarray:
        """For each run: native, safe, failed or not_run."""
        return np.array(STATUSES, dtype=object)[self._codes]

    @property
    def failed(self) -> np.ndarray:
        return self._codes == FAILED

    def _columns(self) -> dict[str, Any]:
        """A row a run with summaries; else a row for each run and time."""
        each = len(self.times) if any(v.ndim > 1 for v in self.values.values()) else 1
        runs = {"run": np.arange(1, len(self._codes) + 1), "status": self.status}
        runs |= {
            f"{name}(0)" if name in self.values else name: column for name, column in self.inputs.items()
        }
        if each == 1:
            return runs | {name: v.ravel() for name, v in self.values.items()}
        columns = {name: np.repeat(column, each) for name, column in runs.items()}
        return (
            columns
            | {"t": np.tile(self.times, len(self._codes))}
            | {n: v.ravel() for n, v in self.values.items()}
        )

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"status": plain(self.status)}


def sweep(
    design: Design,
    times: ArrayLike,
    *,
    rtol: float = 1e-8,
    atol: float | None = None,
    workers: int | None = None,
    summary: bool = False,
    outputs: Sequence[str] = (),
    scheduler: Any = None,
    progress: batches.Progress | None = None,
) -> Sweep:
    check_tolerances(rtol, atol)
    try:
        job = Job(
            design, time_grid(times), rtol, atol, summary, [outputs] if isinstance(outputs, str) else outputs
        )
    except KeyError as error:
        raise bad_request(error.args[0], "Name a compartment, a definition or a named flow.") from None
    out = batches.table(
        job.rows, kernel.padded(design.runs), "Ask for summaries, fewer times or fewer outputs."
    )
    status, failures, done = out[job.status_row], dict[int, str](), 0
    status[:], interrupted = NOT_RUN, False
    try:
        with closing(_blocks(job, out, failures, batches.worker_count(workers), scheduler)) as finished:
            for block in finished:
                if progress:
                    progress(min(done := done + block.stop - block.start, design.runs), design.runs)
    except KeyboardInterrupt:
        interrupted = True
    out, codes = out[:, : design.runs], status[: design.runs].astype(np.int8)
    notes = [job.note] if job.note else []
    if interrupted:
        out[:, codes == NOT_RUN] = np.nan
        notes.append(
            f"Interrupted: {(codes != NOT_RUN).sum():,} of {design.runs:,} runs are done, and are kept."
        )
        warnings.warn(notes[-1], stacklevel=4)
    values = {name: out[i : job.status_row : len(job.outputs)].T for i, name in enumerate(job.outputs)}
    if summary:
        peaks = dict(
            zip(
                design.system.names,
                zip(out[job.status_row + 1 :: 2], out[job.status_row + 2 :: 2], strict=True),
                strict=True,
            )
        )
        finals, values = values, {}
        for name, final in finals.items():
            values |= dict(zip((f"peak({name})", f"peak_time({name})"), peaks.get(name, ()), strict=False))
            values[f"final({name})"] = final[:, 0]
        values["R0"], reason = reproduction_numbers(design)
        if reason or not design.system.autonomous:
            notes.append(f"There is no R0: {reason}." if reason else "R0 is for the rates at t = 0.")
    return Sweep(
        job.times, design.columns, values, dict(sorted(failures.items())), interrupted, tuple(notes), codes
    )


def _blocks(
    job: Job, out: np.ndarray, failures: dict[int, str], workers: int, scheduler: Any
) -> Generator[slice, None, None]:
    runs = out.shape[1]
    largest = min(8192, 4_000_000 // job.rows + 1) if job.plan else 1
    blocks = batches.blocks(runs, kernel.padded(min(largest, max(256, runs // 32))))
    if scheduler is not None:
        for block, table, failed in on_cluster(scheduler, job, blocks):
            out[:, block] = table
            failures |= {block.start + i: reason for i, reason in failed.items()}
            yield block
        return
    if job.plan:
        kernel.prepare(job.plan)
    stop = threading.Event()

    def work(block: slice) -> None:
        failed = job.solve(job.design.part(block), out[:, block], stop)
        failures.update({block.start + i: reason for i, reason in failed.items()})

    yield from batches.on_threads(work, blocks, workers, stop)

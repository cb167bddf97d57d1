"""The frame of a kernel: it takes a batch of runs from stop to stop, fires timed events, and records outputs."""

import ctypes
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from operator import and_
from typing import Any, Protocol

import numpy as np
import sympy as sp

from compartmental.numerics.arrays import Evaluation
from compartmental.numerics.course import SAME_TIME
from compartmental.numerics.native.compiler import native_function
from compartmental.numerics.native.lanes import DOUBLE, INTEGER, WIDTH, Lanes, Variable
from compartmental.system import TIME, System


class Stepper(Protocol):
    def advance(self, target: Any) -> None:
        """Write the loop that takes every sound lane to its target time."""

    def summaries(self) -> list[Any]:
        """What is stored once, at the end of a run."""


@dataclass(frozen=True)
class Plan:
    """All that a kernel's code depends on. Its inputs are rows: `symbols`, then the stepper's own."""

    system: System
    symbols: tuple[sp.Symbol, ...]
    outputs: tuple[sp.Expr, ...]
    switches: tuple[sp.Expr, ...]
    """The switching times that differ from run to run."""
    stepper: Callable[["Batch"], Stepper]


class Batch:
    """`fault` is 0 in a sound lane. A stepper sets it to give a run up."""

    def __init__(self, lanes: Lanes, plan: Plan, row: Callable[[int], Any], settings: Sequence[Any]) -> None:
        self.lanes, self.system, self.settings = lanes, plan.system, settings
        self.variables = {s: Variable(lanes, row(i)) for i, s in enumerate(plan.symbols)}
        self.state = [self.variables[x] for x in plan.system.states]
        self.own_input = lambda i: row(len(plan.symbols) + i)
        self.t, self.fault = Variable(lanes, 0.0), Variable(lanes, 0.0)

    def at(self, t: Any, state: Sequence[Any] = ()) -> Evaluation:
        values = {s: variable() for s, variable in self.variables.items()}
        return Evaluation(
            self.system, values | dict(zip(self.system.states, state, strict=False)) | {TIME: t}, self.lanes
        )

    def behind(self, target: Any) -> Any:
        return (self.t() < target) & (self.fault() == 0)

    def balance(self, amounts: Sequence[Any]) -> list[Any]:
        """Inflow less outflow for each compartment, given an amount for each flow."""
        net: dict[str | None, Any] = {}
        for flow, amount in zip(self.system.flows, amounts, strict=True):
            net[flow.target] = net[flow.target] + amount if flow.target in net else amount
        for flow, amount in zip(self.system.flows, amounts, strict=True):
            net[flow.source] = net.get(flow.source, 0.0) - amount
        return [net.get(name, self.lanes.float64(0)) for name in self.system.names]


class _Agenda:
    """The next time of each timed event, lane by lane."""

    def __init__(self, batch: Batch) -> None:
        self.batch, lanes, start = batch, batch.lanes, batch.at(batch.t())
        self.entries = []
        for event in batch.system.events:
            for first in map(start, event.times):
                period = None if event.period is None else start(event.period)
                skipped = Variable(
                    lanes, 0.0 if period is None else lanes.maximum(lanes.ceil((0 - first) / period), 0)
                )
                due = (
                    lanes.where(first < 0, math.inf, first) if period is None else first + skipped() * period
                )
                if period is not None:
                    batch.fault.set(1.0, ~(period > 0))
                self.entries.append((event, first, period, skipped, Variable(lanes, due)))

    def fire(self) -> None:
        batch = self.batch
        for event, first, period, count, due in self.entries:
            now, values = due() <= batch.t() * (1 + SAME_TIME), batch.at(batch.t())
            for name, value in [(name, values(e)) for name, e in event.assignments]:
                batch.variables[sp.Symbol(name)].set(value, now)
            count.set(count() + 1, now)
            due.set(math.inf if period is None else first + count() * period, now)


@lru_cache(maxsize=32)
def _function(plan: Plan) -> Any:
    pointer = DOUBLE.as_pointer()
    lanes = Lanes(
        [pointer, pointer, pointer, INTEGER.as_pointer(), INTEGER, INTEGER, INTEGER, INTEGER, DOUBLE, DOUBLE]
    )
    inputs, outputs, stops, rows, stop_count, last_row, runs, stride, *settings = lanes.arguments
    builder = lanes.builder
    with lanes.count(runs, WIDTH) as base:

        def store(values: Sequence[Any], first: Any) -> None:
            for i, value in enumerate(values):
                lanes.store(
                    value, outputs, builder.add(builder.mul(builder.add(first, INTEGER(i)), stride), base)
                )

        batch = Batch(
            lanes,
            plan,
            lambda i: lanes.load(inputs, builder.add(builder.mul(INTEGER(i), runs), base)),
            [*map(lanes.spread, settings)],
        )
        agenda, stepper = _Agenda(batch), plan.stepper(batch)
        with lanes.count(stop_count) as k:
            stop = lanes.spread(builder.load(builder.gep(stops, [k])))
            with lanes.loop() as only_while:
                agenda.fire()
                only_while(lanes.any(batch.behind(stop)))
                now, target = batch.t() * (1 + SAME_TIME), stop
                for time in [*map(batch.at(now), plan.switches), *(entry[-1]() for entry in agenda.entries)]:
                    target = lanes.where((time > now) & (time < target), time, target)
                stepper.advance(target)
            row = builder.load(builder.gep(rows, [k]))
            with builder.if_then(builder.icmp_signed(">=", row, INTEGER(0))):
                store([*map(batch.at(stop), plan.outputs)], row)
        finite = reduce(and_, (lanes.fabs(x()) < math.inf for x in batch.state))
        summaries = stepper.summaries()
        store([lanes.where(finite, batch.fault(), 1.0), *summaries], last_row)
    return native_function(
        lanes.finish(), [ctypes.c_void_p] * 4 + [ctypes.c_int64] * 4 + [ctypes.c_double] * 2
    )


def prepare(plan: Plan) -> None:
    """Compile the kernel, or fetch it, before threads ask for it."""
    _function(plan)


def padded(runs: int) -> int:
    return -(-runs // WIDTH) * WIDTH


def execute(
    plan: Plan,
    inputs: np.ndarray,
    stops: np.ndarray,
    recorded: np.ndarray,
    settings: tuple[float, float],
    out: np.ndarray,
) -> None:
    """Fill `out`, which has a column a run: the outputs at each recorded stop, the fault, then the summaries."""
    runs, size = inputs.shape[1], len(plan.outputs)
    rows = np.where(recorded, (np.cumsum(recorded) - 1) * size, -1).astype(np.int64)
    assert inputs.flags.c_contiguous and out.strides[1] == 8 and runs == out.shape[1] == padded(runs)
    arrays = (a.ctypes.data for a in (inputs, out, stops, rows))
    _function(plan)(*arrays, len(stops), int(recorded.sum()) * size, runs, out.strides[0] // 8, *settings)

"""The course of a run: from stop to stop, firing events and recording the output times."""

import bisect
import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from compartmental.algebra import budget
from compartmental.diagnostics import SolverError, bad_request
from compartmental.numerics.field import Field, jets, levels
from compartmental.numerics.jet import lift
from compartmental.numerics.program import Program
from compartmental.numerics.switches import Switches, first_change
from compartmental.system import Event

SAME_TIME = 1e-13
"""Times this close, relatively, differ only by rounding."""
_MOST_FIRINGS = 100_000
_PROBES = 8


class Stepper(Protocol):
    def advance(self, course: "Course", stop: float) -> None:
        """Call `course.accept` for each step, until `stop` or until it reports a trigger."""


class Course:
    """The present state of a run, and what it has recorded. At an event's time the record shows its effect."""

    def __init__(self, field: Field, times: np.ndarray) -> None:
        self.field = field
        self.times: list[float] = times.tolist()
        self.end = self.times[-1]
        self.t, self.y, self.logged = 0.0, field.initial.copy(), field.linear
        self.records: list[tuple[np.ndarray, np.ndarray, list[float]]] = []
        self.fired: list[float] = []
        self.notes: list[str] = []
        self.switches = Switches(field.scope)
        events = field.system.events
        self._effects = [self._program([value for _, value in e.assignments]) for e in events]
        self._watched = [i for i, e in enumerate(events) if e.condition is not None]
        self._conditions = self._program([events[i].condition for i in self._watched])
        self._agenda = sorted(((t, i) for i, e in enumerate(events) for t in self._dates(e)), reverse=True)
        self._held = self._truth(0.0, self.y)
        if any(self._held):
            self.notes.append("An event's condition holds at the start; it fires only on turning true.")

    def _program(self, expressions: list) -> Program:
        program = Program(self.field.scope, expressions)
        self.field.system.require(program.unknown)
        return program

    def _dates(self, event: Event) -> list[float]:
        written = [*event.times, *([] if event.period is None else [event.period])]
        dates = self._program(written).floats(0.0, self.y.tolist(), self.field.parameters)
        if event.period is not None:
            first, period = dates[0] if event.times else 0.0, dates[-1]
            if not (period > 0 and (self.end - first) / period < _MOST_FIRINGS):
                remedy = f"Give a positive period that fits at most {_MOST_FIRINGS} times into the run."
                raise bad_request(f"an event cannot repeat every {period:g}", remedy)
            dates = [first + k * period for k in range(int((self.end - first) / period) + 2)]
        return [t for t in dates if 0 <= t <= self.end * (1 + SAME_TIME)]

    def follow(self, stepper: Stepper) -> None:
        stops = self.switches.between(0.0, self.end, self.field.parameters)
        while True:
            before = self.field.parameters
            self._fire_due()
            if self.switches.settable and self.field.parameters != before:
                stops = self.switches.between(self.t, self.end, self.field.parameters)
            now = self.t * (1 + SAME_TIME)
            self._record(now, lambda _: self.y)
            if len(self.records) == len(self.times):
                return
            following = bisect.bisect_right(stops, max(now, 1e-30 * self.end))
            stop = min([self.end, *stops[following : following + 1], *(t for t, _ in self._agenda[-1:])])
            self.field.window = (self.t * (1 + SAME_TIME / 4) + 1e-300, stop * (1 - SAME_TIME / 4))
            stepper.advance(self, stop)

    def accept(self, t: float, y: np.ndarray, between: Callable[[float], np.ndarray]) -> bool:
        """Take a step to (t, y), cut short where a condition turns true. Tell whether one did."""
        budget.spend("the simulation")
        triggered = False
        probes = np.linspace(self.t, t, _PROBES + 1).tolist() if self._watched else []

        def turned(s: float) -> bool:
            return any(
                new and not old for new, old in zip(self._truth(s, between(s)), self._held, strict=True)
            )

        for low, high in zip(probes, probes[1:], strict=False):
            if triggered := turned(high):
                t = first_change(turned, low, high)
                y = between(t)
                break
            self._held = self._truth(high, between(high))
        self._record(t * (1 - SAME_TIME), between)
        self.t, self.y = t, y
        return triggered

    def _record(self, until: float, state: Callable[[float], np.ndarray]) -> None:
        while len(self.records) < len(self.times) and (t := self.times[len(self.records)]) <= until:
            self.records.append((state(max(t, self.t)).copy(), self.logged, self.field.parameters))

    def _truth(self, t: float, y: np.ndarray) -> list[bool]:
        values = self._conditions.floats(t, levels(y, self.logged).tolist(), self.field.parameters)
        return [value is True for value in values]

    def _fire_due(self) -> None:
        due = []
        while self._agenda and self._agenda[-1][0] <= self.t * (1 + SAME_TIME):
            due.append(self._agenda.pop()[1])
        while True:
            held, self._held = self._held, self._truth(self.t, self.y)
            due += [i for i, new, old in zip(self._watched, self._held, held, strict=True) if new and not old]
            if not due:
                return
            self._fire(due.pop(0))

    def _fire(self, index: int) -> None:
        field = self.field
        self.fired.append(self.t)
        crowded = len(self.fired) > 1000 and self.t - self.fired[-1000] < 1e-6 * self.end
        if crowded or len(self.fired) > 10 * _MOST_FIRINGS:
            raise SolverError(
                f"at t = {self.t:.7g}, events fire without end. Leave a gap between their conditions."
            )
        values = self._effects[index].jets(self.t, jets(self.y, self.logged), field.parameters)
        self.y, self.logged, field.parameters = self.y.copy(), self.logged.copy(), list(field.parameters)
        for (name, _), value in zip(field.system.events[index].assignments, map(lift, values), strict=True):
            if not math.isfinite(float(value)):
                raise SolverError(f"at t = {self.t:.7g}, an event gives {name} an undefined value.")
            if name in field.system.names:
                i = field.system.names.index(name)
                self.logged[i] &= value.mantissa > 0
                self.y[i] = math.log(value.mantissa) + value.scale if self.logged[i] else float(value)
            else:
                field.parameters[field.scope.settable.index(field.system.quantities[name].symbol)] = float(
                    value
                )

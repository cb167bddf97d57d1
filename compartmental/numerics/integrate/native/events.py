"""Events inside a kernel. They fire in the order in which the interpreted solver fires them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import or_

from compartmental.numerics.compile.arrays import Number
from compartmental.numerics.compile.lanes import Variable
from compartmental.numerics.compile.problem import CompiledEvent
from compartmental.numerics.integrate.native.batch import Batch, Outcome
from compartmental.numerics.integrate.state import MOST_FIRINGS
from compartmental.numerics.integrate.switches import SAME_TIME


@dataclass(frozen=True)
class _Timed:
    event: CompiledEvent
    first: Number
    period: Number | None
    count: Variable
    due: Variable
    until: Number | None = None


@dataclass(frozen=True)
class _Conditional:
    event: CompiledEvent
    holding: Variable
    pending: Variable


class Agenda:
    """What is next for each event, lane by lane. `log` is told the lanes in which an event has fired."""

    def __init__(self, batch: Batch, log: Callable[[Number], None]) -> None:
        self._batch, self._log, lanes = batch, log, batch.lanes
        self._firings = Variable(lanes, 0.0)
        self._timed = [
            self._timed_entry(e, first)
            for e in batch.plan.events
            for first in batch.evaluate(e.times, batch.t())
        ]
        self._conditional = []
        for event in batch.plan.events:
            if event.condition is not None:
                (holds,) = batch.evaluate(event.condition, batch.t())
                self._conditional.append(
                    _Conditional(event, Variable(lanes, holds), Variable(lanes, batch.t() < 0))
                )
        self.held_at_start = reduce(or_, (entry.holding() for entry in self._conditional), batch.t() < 0)

    def _timed_entry(self, event: CompiledEvent, first: Number) -> _Timed:
        batch, lanes = self._batch, self._batch.lanes
        if event.period is None:
            return _Timed(
                event,
                first,
                None,
                Variable(lanes, 0.0),
                Variable(lanes, lanes.select(first < 0, math.inf, first)),
            )
        period, *until = batch.evaluate(event.period, batch.t())
        batch.give_up(~(period > 0))
        before_start = lanes.maximum(lanes.ceil(-first / period), 0)
        due = self._unless_past(first + before_start * period, *until)
        return _Timed(event, first, period, Variable(lanes, before_start), Variable(lanes, due), *until)

    def _unless_past(self, time: Number, until: Number | None = None) -> Number:
        return (
            time
            if until is None
            else self._batch.lanes.select(time <= until * (1 + SAME_TIME), time, math.inf)
        )

    def next_times(self) -> list[Number]:
        return [entry.due() for entry in self._timed]

    def fire(self) -> None:
        """Fire the events whose time has come, and then those whose conditions have turned true."""
        batch, lanes = self._batch, self._batch.lanes
        self._notice_turns(order_is_known=True)
        for timed in self._timed:
            now = (timed.due() <= batch.t() * (1 + SAME_TIME)) & (batch.outcome() == Outcome.SOUND)
            with lanes.seldom(now):
                self._apply(timed.event, now)
                timed.count.set(timed.count() + 1, now)
                if timed.period is None:
                    timed.due.set(math.inf, now)
                else:
                    timed.due.set(
                        self._unless_past(timed.first + timed.count() * timed.period, timed.until), now
                    )
        if self._conditional:
            with lanes.loop() as only_while:
                only_while(lanes.any(self._any_pending() & (batch.outcome() == Outcome.SOUND)))
                for entry in self._conditional:
                    now = entry.pending() & (batch.outcome() == Outcome.SOUND)
                    with lanes.seldom(now):
                        entry.pending.set(entry.pending() & ~now)
                        self._apply(entry.event, now)

    def _any_pending(self) -> Number:
        return reduce(or_, (entry.pending() for entry in self._conditional), self._batch.t() < 0)

    def _notice_turns(self, order_is_known: bool) -> None:
        """A kernel keeps no queue. If one event sets off another while a third waits, the run is interpreted."""
        batch, waiting = self._batch, self._any_pending()
        for entry in self._conditional:
            assert entry.event.condition is not None
            (holds,) = batch.evaluate(entry.event.condition, batch.t())
            turned = holds & ~entry.holding()
            if not order_is_known:
                batch.give_up(turned & waiting)
            entry.pending.set(entry.pending() | turned)
            entry.holding.set(holds)

    def _apply(self, event: CompiledEvent, now: Number) -> None:
        batch, lanes = self._batch, self._batch.lanes
        for slot, effect in zip(event.targets, batch.evaluate(event.effects, batch.t()), strict=True):
            batch.values[slot].set(effect, now)
            batch.give_up(now & ~(lanes.absolute(effect) < math.inf))
        self._firings.set(self._firings() + 1, now)
        batch.give_up(self._firings() > MOST_FIRINGS)
        self._log(now)
        self._notice_turns(order_is_known=False)

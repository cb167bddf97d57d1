"""Gillespie's direct method across lanes. Each run has its own generator, xoshiro256+ (Blackman and Vigna, 2021)."""

import math
from functools import reduce
from itertools import accumulate
from operator import or_
from typing import Any

from compartmental.numerics.native.kernel import Batch
from compartmental.numerics.native.lanes import FLOATS, WORDS, Variable

BAD_RATE, EMPTY_SOURCE, TOO_LONG, FRACTION = 1, 2, 3, 4
_ONE, _MANTISSA, _TWO_TO_52 = 0x3FF << 52, (1 << 52) - 1, 0x433 << 52


class Gillespie:
    """Its own inputs are the four words of the generator's state, and its first setting is the most jumps."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self.lanes = batch, batch.lanes
        self.words = [Variable(self.lanes, batch.own_input(i).view(WORDS)) for i in range(4)]
        self.jumps = Variable(self.lanes, 0.0)

    def _uniform(self, active: Any) -> Any:
        """In (0, 1). An idle lane draws nothing, so that a run does not depend on its neighbours."""
        a, b, c, d = (word() for word in self.words)
        bits = a + d
        c, d = c ^ a, d ^ b
        for word, value in zip(self.words, (a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)), strict=True):
            word.set(value, active)
        return ((bits >> 12) | _ONE).view(FLOATS) - (1 - 2.0**-53)

    def _log(self, x: Any) -> Any:
        """To rounding, by the series of atanh. The C library's would take the lanes one by one."""
        bits = x.view(WORDS)
        mantissa = ((bits & _MANTISSA) | _ONE).view(FLOATS) * math.sqrt(0.5)
        exponent = ((bits >> 52) | _TWO_TO_52).view(FLOATS) - (2.0**52 + 1023) + 0.5
        s = (mantissa - 1) / (mantissa + 1)
        series = reduce(lambda total, k: total * (s * s) + 2 / k, range(17, 0, -2), 2 / 19)
        return exponent * math.log(2) + s * series

    def advance(self, target: Any) -> None:
        """Waiting times have no memory, so a jump that would pass the target is dropped."""
        batch, lanes, flows = self.batch, self.lanes, self.batch.system.flows
        middle = (batch.t() + target) * 0.5
        self._require_whole()
        with lanes.loop() as only_while:
            only_while(lanes.any(active := batch.behind(target)))
            values = batch.at(middle)
            rates = [values(flow.rate) for flow in flows] or [lanes.float64(0)]
            ladder = list(accumulate(rates))
            t = batch.t() + lanes.fabs(self._log(self._uniform(active)) / ladder[-1])
            jumps, pick = active & (t < target), self._uniform(active) * ladder[-1]
            below = [0.0, *(lanes.where(jumps & (pick <= rung), 1, 0) for rung in ladder)]
            for x, change in zip(
                batch.state, batch.balance([below[j + 1] - below[j] for j in range(len(flows))]), strict=True
            ):
                x.set(x() + change)
            batch.t.set(lanes.where(jumps, t, target), active)
            self.jumps.set(self.jumps() + 1, active)
            counted = [
                x() for x, c in zip(batch.state, batch.system.compartments, strict=True) if c.range.low >= 0
            ]
            batch.fault.set(TOO_LONG, self.jumps() > batch.settings[0])
            if counted:
                batch.fault.set(EMPTY_SOURCE, reduce(lanes.minimum, counted) < 0)
            batch.fault.set(
                BAD_RATE, active & ((reduce(lanes.minimum, rates) < 0) | ~(ladder[-1] < math.inf))
            )

    def _require_whole(self) -> None:
        self.batch.fault.set(FRACTION, reduce(or_, (self.lanes.floor(x()) != x() for x in self.batch.state)))

    def summaries(self) -> list[Any]:
        self._require_whole()
        return [self.batch.t()]

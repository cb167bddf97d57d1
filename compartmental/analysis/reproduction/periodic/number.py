"""The periodic R0 of a system, with its indices and its critical values."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
import sympy as sp

from compartmental.analysis.reproduction.periodic.monodromy import periodic_numbers
from compartmental.analysis.reproduction.periodic.orbit import DiseaseFreeOrbit, NoPeriodicNumber
from compartmental.analysis.reproduction.periodic.period import period_of
from compartmental.analysis.reproduction.records import Periodic, Reproduction
from compartmental.analysis.structure.components import joined
from compartmental.analysis.structure.siphons import network
from compartmental.diagnostics import ModelError, SolverError
from compartmental.language.values import with_values
from compartmental.numerics.compile.problem import compiled
from compartmental.system import System

_MOST_INFECTED = 40
_STEP = 1e-3


def periodic_r0(system: System, frozen: Reproduction) -> Periodic | None:
    """None if the model is not periodic. `frozen` is the result for its rates at time 0."""
    repeating = any(event.period is not None for event in system.events)
    if not (repeating or any(f.has(sp.sin, sp.cos, sp.floor, sp.ceiling) for f in system.formulas)):
        return None
    if len(frozen.infected) > _MOST_INFECTED:  # Before a large matrix is written out for nothing.
        raise NoPeriodicNumber(f"the model has more than {_MOST_INFECTED} infected classes")
    system = system.written_out
    system.require(compiled(system).needed)
    if (period := period_of(system)) is None:
        return None
    net = network(system)
    infected = tuple(name for name in system.names if name in net.infected)
    if not 0 < len(infected) <= _MOST_INFECTED:
        raise NoPeriodicNumber(
            f"no set of at most {_MOST_INFECTED} infected classes was found that stays empty at all times"
        )
    named = [k for k, f in enumerate(system.flows) if f.name in (system.new or ()) and f.target in infected]
    new = named or net.transmissions(net.infected, frozenset(system.names) - net.infected)
    try:
        orbit = _orbit(system, period, infected, _start(system, frozen))
        with np.errstate(all="ignore"):
            value, averaged = periodic_numbers(orbit, infected, tuple(new))
    except (SolverError, ModelError) as error:
        raise NoPeriodicNumber(
            f"the disease-free orbit could not be followed: {error.reason.rstrip('.')}"
        ) from None
    return Periodic(value, orbit.period, averaged)


def _orbit(system: System, period: float, infected: tuple[str, ...], start: np.ndarray) -> DiseaseFreeOrbit:
    """A pulse that flips a switch, as in on = 1 - on, repeats only after twice its own period."""
    try:
        return DiseaseFreeOrbit(system, period, infected, start)
    except NoPeriodicNumber:
        if not system.events:
            raise
    return DiseaseFreeOrbit(system, 2 * period, infected, start)


def _start(system: System, frozen: Reproduction) -> np.ndarray:
    """The disease-free state of the rates at time 0, which has the right totals.

    Where that gives no level, as when there are no contacts or no mosquitoes in winter, each population starts with
    its initial total, all in the classes that have never been infected.
    """
    totals = {total.symbol: total.expression.xreplace(system.initial) for total in frozen.totals}
    counted = sp.Tuple(*(total.expression for total in frozen.totals)).free_symbols
    start, healthy = [], _all_healthy(system)
    for x in system.states:
        level = sp.S(
            sp.S((frozen.disease_free or {}).get(x.name, sp.nan))
            .xreplace(totals)
            .xreplace({**system.values, **system.initial})
        )
        known = level.is_number and level.is_real and (level > 0 or x in counted)
        start.append(float(level if known else healthy[x.name]))
    return np.array(start)


def _all_healthy(system: System) -> dict[str, float]:
    levels = {x.name: float(level) for x, level in system.initial.items()}
    for population in joined(system):
        naive = [name for name in population if name in network(system).naive]
        whole, kept = (sum(levels[name] for name in names) for names in (population, naive))
        shares = {name: levels[name] / kept if kept else 1 / len(naive) for name in naive}
        levels |= {name: whole * shares.get(name, 0.0) for name in population if naive}
    return levels


def _along(system: System, frozen: Reproduction, parameter: str) -> Callable[[float], float]:
    """R0 at other values of the parameter; NaN outside its range, or where there is none."""

    def number(value: float) -> float:
        with suppress(ModelError, NoPeriodicNumber):
            found = periodic_r0(with_values(system, {parameter: value}), frozen)
            return found.value if found else math.nan
        return math.nan

    return number


def periodic_indices(system: System, frozen: Reproduction, parameters: Iterable[str]) -> dict[str, float]:
    """By central differences. A parameter is left out if R0 has a corner in it, or no value on one side."""
    assert frozen.periodic is not None
    indices, middle = {}, frozen.periodic.value
    for name in parameters if middle else ():
        value, number = float(system.values.get(sp.Symbol(name), math.nan)), _along(system, frozen, name)
        below, above = (number(value * (1 + side * _STEP)) / middle for side in (-1, 1)) if value else (1, 1)
        if abs(above - 2 + below) <= 0.05 * abs(above - below) + 100 * _STEP**3:
            indices[name] = round((above - below) / (2 * _STEP), 5) + 0.0
    return indices


def periodic_crossing(system: System, frozen: Reproduction, parameter: str) -> float | None:
    """The first value at which R0 = 1 that a search outward from the parameter's own value meets."""
    from scipy.optimize import brentq

    assert frozen.periodic is not None
    number, own = _along(system, frozen, parameter), float(system.values[sp.Symbol(parameter)])
    bounds, above = system.quantities[parameter].range, frozen.periodic.value > 1
    ends = [float(system.expand(end).xreplace(system.values)) for end in (bounds.low, bounds.high)]
    reached = [own, own]
    for reach in 0.1 * 2.0 ** np.arange(8):
        for side, end in enumerate(ends):
            # Toward a finite end the distance to it shrinks, so that the search stays inside the range.
            far = own + math.copysign(abs(own) or 1, end) * math.expm1(reach)
            value = end + (own - end) * math.exp(-reach) if math.isfinite(end) else far
            if value == reached[side] or math.isnan(found := number(value)):
                continue
            if (found > 1) != above:
                with suppress(ValueError):
                    root = float(
                        brentq(lambda p: number(p) - 1, reached[side], value, xtol=1e-300, rtol=1e-9)
                    )
                    return root if abs(number(root) - 1) < 1e-6 else None
                return None
            reached[side] = value
    return None

"""Stochastic simulation of the flows, each of which moves one person at a time: exact, or by tau-leaping."""

import math
import secrets
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Integral

import numpy as np
import sympy as sp

from compartmental.diagnostics import SolverError, bad_request
from compartmental.numerics import batches, planning
from compartmental.numerics.arrays import Evaluation
from compartmental.numerics.crossings import rate_gaps
from compartmental.numerics.field import Field
from compartmental.numerics.native import gillespie, kernel
from compartmental.numerics.tau_leaping import leap
from compartmental.system import TIME

MOST_JUMPS = 100_000_000
_FAULTS = {
    gillespie.BAD_RATE: "a rate is negative or not defined, so it is no probability",
    gillespie.EMPTY_SOURCE: "a flow takes someone from a compartment that is empty",
    gillespie.TOO_LONG: f"a run has made {MOST_JUMPS:,} jumps; tau-leap is the method for large counts",
    gillespie.FRACTION: "an event has moved a part of a person",
}
Work = Callable[[slice], None]


def chosen_seed(seed: int | None) -> int:
    if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
        raise bad_request(f"the seed cannot be {seed}", "Give a whole number that is not negative.")
    return secrets.randbelow(2**32) if seed is None else int(seed)


def simulate(
    field: Field,
    times: np.ndarray,
    runs: int,
    seed: int,
    exact: bool,
    workers: int = 1,
    progress: batches.Progress | None = None,
) -> dict[str, np.ndarray]:
    """Each output, with a row a run. The seed alone decides them, whatever the number of workers."""
    if fractional := [
        name for name, x in zip(field.system.names, field.initial, strict=True) if x != round(x)
    ]:
        message = (
            f"a stochastic run needs whole numbers of people, and {', '.join(fractional[:5])} start at others"
        )
        raise bad_request(message, f"Give whole initial values, as in --set {fractional[0]}=10.")
    outputs = planning.observables(field) | {p.name: p for p in field.scope.settable}
    size = len(times) * len(outputs)
    out = batches.table(size + 2, kernel.padded(runs), "Ask for fewer runs or fewer times.")
    work = (_exactly if exact else _by_leaps)(field, times, outputs, seed, out)
    done = 0
    for block in batches.on_threads(work, batches.blocks(out.shape[1], 32 if exact else 512), workers):
        if progress:
            progress(min(done := done + block.stop - block.start, runs), runs)
    return {name: out[i : size : len(outputs), :runs].T for i, name in enumerate(outputs)}


def _varies_smoothly(field: Field, e: sp.Basic) -> bool:
    if TIME not in field.scope.inputs(e):
        return False
    if e.is_Relational or isinstance(e, sp.floor | sp.ceiling):
        return bool(field.scope.inputs(e) & field.scope.states)
    parts = [field.scope.definitions[e]] if e in field.scope.definitions else e.args
    return e == TIME or any(_varies_smoothly(field, part) for part in parts)


def _exactly(
    field: Field, times: np.ndarray, outputs: Mapping[str, sp.Expr], seed: int, out: np.ndarray
) -> Work:
    try:
        if any(_varies_smoothly(field, flow.rate) for flow in field.system.flows):
            raise planning.NoKernel("a rate varies with time between its switches")
        plan = planning.plan(field, outputs, (), gillespie.Gillespie)
    except planning.NoKernel as error:
        remedy = "Give events times, and rates steps." if field.system.events else "Try --method tau-leap."
        raise bad_request(f"there is no exact stochastic run: {error}", remedy) from None
    kernel.prepare(plan)
    known = {**field.system.values, **field.system.initial}
    values, (stops, recorded) = [float(known[s]) for s in plan.symbols], planning.stops(field, times)
    words = np.random.PCG64(seed).random_raw((out.shape[1], 4)).view(float)

    def work(block: slice) -> None:
        inputs = np.empty((len(values) + 4, block.stop - block.start))
        inputs[:-4], inputs[-4:] = np.array(values)[:, None], words[block].T
        kernel.execute(plan, inputs, stops, recorded, (MOST_JUMPS, 0), out[:, block])
        faults, ends = out[-2:, block]
        if faults.any():
            raise SolverError(f"by t = {ends[faults.argmax()]:g} {_FAULTS[int(faults.max())]}")

    return work


def _by_leaps(
    field: Field, times: np.ndarray, outputs: Mapping[str, sp.Expr], seed: int, out: np.ndarray
) -> Work:
    system = field.system
    if system.events or not system.flows or not field.counts.all():
        raise bad_request(
            "tau-leaping needs flows, counts that cannot be negative, and no events", "Try the exact method."
        )
    constants = {p: np.float64(float(v)) for p, v in system.values.items()}
    rows = np.arange(field.size)[:, None]
    changes = (rows == field.targets).astype(float) - (rows == field.sources)
    smooth = any(_varies_smoothly(field, flow.rate) for flow in system.flows)
    longest, (stops, recorded) = times[-1] / 5000 if smooth else math.inf, planning.stops(field, times)

    gaps = rate_gaps(field.scope)

    def evaluated(expressions: list[sp.Expr], t: np.ndarray | float, x: np.ndarray) -> np.ndarray:
        values = Evaluation(
            system, constants | dict(zip(system.states, x, strict=True)) | {TIME: np.asarray(t)}
        )
        found = np.empty((len(expressions), x.shape[1]))
        for row, e in zip(found, expressions, strict=True):
            row[:] = values(e)
        return found

    def work(block: slice) -> None:
        random, rates = np.random.default_rng([seed, block.start]), [flow.rate for flow in system.flows]
        x, row = np.repeat(field.initial[:, None], block.stop - block.start, axis=1), 0
        with np.errstate(all="ignore"):
            for start, stop, wanted in zip([0.0, *stops], stops, recorded, strict=False):
                x = leap(
                    partial(evaluated, rates),
                    partial(evaluated, gaps),
                    changes,
                    x,
                    (start, stop),
                    longest,
                    random,
                )
                if wanted:
                    out[row : (row := row + len(outputs)), block] = evaluated([*outputs.values()], stop, x)

    return work

"""What a kernel needs to know of a model: its inputs, its outputs and the times at which it must stop."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np
import sympy as sp

from compartmental.algebra.calculus import derivative
from compartmental.numerics.field import Field
from compartmental.numerics.native.kernel import Batch, Plan, Stepper
from compartmental.numerics.switches import Switches
from compartmental.system import TIME

_LARGEST = 12_000
"""Operations in the largest model that is worth compiling."""


class NoKernel(Exception):
    """The model cannot run as machine code. The message says why."""


def stops(field: Field, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The output times and the switching times in order, and which of them are recorded."""
    switches = Switches(field.scope).between(0.0, times[-1], field.parameters)
    everything = np.concatenate([times, switches])
    order = np.argsort(everything, kind="stable")
    return everything[order], order < len(times)


def plan(
    field: Field,
    outputs: Mapping[str, sp.Expr],
    varied: Collection[sp.Symbol],
    stepper: Callable[[Batch], Stepper],
) -> Plan:
    """`varied` are the parameters that differ from run to run."""
    system = field.system
    if any(event.condition is not None for event in system.events):
        raise NoKernel("an event fires on a condition")
    written = [*(f.rate for f in system.flows), *(d.expression for d in system.definitions)]
    if sum(1 for e in written for _ in sp.preorder_traversal(e)) + 20 * len(system.states) > _LARGEST:
        raise NoKernel("the model is too large to compile")
    moving, own = {*varied, *field.scope.settable}, []
    for signal in Switches(field.scope).signals:
        if (gap := system.expand(signal.args[0])).has(*moving):
            if not (isinstance(signal, sp.sign) and gap.is_polynomial(TIME)) or derivative(gap, TIME).has(
                TIME
            ):
                raise NoKernel("a switch that is not linear in time depends on a value that varies")
            own.append(-gap.xreplace({TIME: sp.S.Zero}) / derivative(gap, TIME))
    symbols = (*system.states, *(p.symbol for p in system.parameters if p.symbol in system.values))
    # Values are inputs, so one kernel serves a model at all of them.
    compartments, parameters = (
        tuple(replace(q, value=None) for q in group) for group in (system.compartments, system.parameters)
    )
    bare = replace(system, scenarios=(), compartments=compartments, parameters=parameters)
    return Plan(bare, symbols, tuple(outputs.values()), tuple(own), stepper)


def observables(field: Field) -> dict[str, sp.Expr]:
    """The compartments, and every definition and named flow that has the values that it needs."""
    system = field.system
    known = {TIME, *system.states, *system.values}
    named = {name: e for name, e in field.outputs.items() if field.scope.inputs(e) <= known}
    return named | dict(zip(system.names, system.states, strict=True))

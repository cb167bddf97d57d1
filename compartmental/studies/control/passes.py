"""Generated code for the two passes: the states forward and the adjoint equations backward.

Both use the classical Runge-Kutta method. Run backward through the stages of the forward pass, it is its own
discrete adjoint (Hager 2000), so the gradient is exact for the discrete cost. The formulas are lowered as those of
a simulation are, and so follow the same rules for 0/0 and for tables.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from compartmental.algebra.calculus import derivative
from compartmental.analysis.pontryagin import hamiltonian
from compartmental.numerics.compile import python
from compartmental.numerics.compile.derivatives import Derivatives, differentiate
from compartmental.numerics.compile.lowering import Slots
from compartmental.numerics.compile.program import Program
from compartmental.system import System, for_all_values

# Time and control at the four stages. The ends lie just inside the step, on its side of any jump in a rate.
_STAGES = (("t0 + 1e-9*h", "ul"), ("t0 + 0.5*h", "um"), ("t0 + 0.5*h", "um"), ("t0 + (1 - 1e-9)*h", "ur"))
_ADVANCE = ("0.5*h", "0.5*h", "h")


def with_integrals(system: System) -> System:
    """The system with a tally of the running cost, and one of what is spent of each budget."""
    assert system.objective is not None
    integrands = (system.objective.running, *(integrand for integrand, _ in system.objective.budgets))
    return system.with_tallies({f"integral({k})": integrand for k, integrand in enumerate(integrands)})


def _row(prefix: str, count: int) -> str:
    return "".join(f"{prefix}{i}, " for i in range(count))


def _define(arguments: str, before: Sequence[str], loop: Sequence[str], result: str) -> Callable[..., Any]:
    body = [*(f" {line}" for line in before), *(f"  {line}" for line in loop), f" return {result}"]
    return python.define([f"def f(p, data, {arguments}):", *body])


class Passes:
    """The code of one control problem, for any values.

    It calls the states x0, x1, ..., the controls u, the costates l and the multipliers of the budgets m.
    `forward(p, data, steps, start)` gives the nodes and the stages. From the last step to the first,
    `backward(p, data, stages, end, multipliers)` gives the costates and the gradient.
    """

    def __init__(self, system: System) -> None:
        assert system.objective is not None
        without_limits = replace(system, objective=replace(system.objective, limits=()))
        necessary, extended = hamiltonian(without_limits), with_integrals(system)
        controls, costates = [c.symbol for c in system.controls], list(necessary.costates.values())
        self._states, self._controls, self._budgets = len(costates), len(controls), len(necessary.multipliers)
        self._slots = Slots(extended, varying=(*controls, *costates, *necessary.multipliers))
        groups = {"x": extended.states, "u": controls, "l": costates, "m": necessary.multipliers}
        self._variables = [f"{letter}{i}" for letter, row in groups.items() for i in range(len(row))]
        by_control = [law.stationarity for law in necessary.controls.values()]
        self.curvature = [derivative(slope, u) for slope, u in zip(by_control, controls, strict=True)]
        self.slopes = self.program([*by_control, *self.curvature])
        self.terminal = self.program([system.objective.terminal, *necessary.transversality.values()])
        self.forward = self._forward(self.program(extended.balance(flow.rate for flow in extended.flows)))
        # The Hamiltonian is differentiated as a program, in which an empty group has the slope 0 and not 0/0.
        worth = dict(zip(extended.names, (*costates, sp.S.One, *necessary.multipliers), strict=True))
        gains = (
            (worth.get(f.target or "", 0) - worth.get(f.source or "", 0)) * f.rate for f in extended.flows
        )
        inputs = [("state", self._slots.states[symbol]) for symbol in (*system.states, *controls)]
        self.backward = self._backward(differentiate(self.program([sp.Add(*gains)]), inputs))

    def program(self, formulas: Sequence[sp.Expr]) -> Program:
        """Its state is the compartments, the integrals, the controls, the costates and the multipliers."""
        return Program.of(self._slots, formulas)

    def _code(self, program: Program) -> tuple[list[str], list[str], list[str]]:
        """The statements that are run once, those of each stage, and the names that then hold the outputs."""
        operations = enumerate(program.operations)
        variables = {
            node: self._variables[detail] for node, (name, _, detail) in operations if name == "state"
        }
        once, repeated = python.statements(program.operations, variables)
        return once, repeated, [variables.get(node, f"v{node}") for node in program.outputs]

    def _step(self) -> str:
        return "t0, h, " + "".join(_row(prefix, self._controls) for prefix in ("ul", "um", "ur"))

    def _kept(self) -> str:
        return self._step() + "".join(_row(f"s{s}_", self._states) for s in range(4))

    def _stage(self, stage: int) -> list[str]:
        time, control = _STAGES[stage]
        return [f"t = {time}", *(f"u{j} = {control}{j}" for j in range(self._controls))]

    def _forward(self, field: Program) -> Callable[..., Any]:
        once, repeated, values = self._code(field)
        n, size = self._states, len(values)
        loop = [f"x{i} = s0_{i} = y{i}" for i in range(n)]
        for s in range(4):
            loop += [*self._stage(s), *repeated, *(f"k{s}_{i} = {value}" for i, value in enumerate(values))]
            if s < 3:
                loop += [f"x{i} = s{s + 1}_{i} = y{i} + {_ADVANCE[s]}*k{s}_{i}" for i in range(n)]
        loop += ["w = h/6.0", *(f"y{i} += w*(k0_{i} + 2.0*(k1_{i} + k2_{i}) + k3_{i})" for i in range(size))]
        loop += [f"nodes.append(({_row('y', size)}))", f"stages.append(({self._kept()}))"]
        before = [*once, f"{_row('y', size)} = start", "nodes, stages = [start], []"]
        return _define("steps, start", [*before, f"for {self._step()} in steps:"], loop, "nodes, stages")

    def _backward(self, gradient: Derivatives) -> Callable[..., Any]:
        once, repeated, entries = self._code(gradient.entries)
        values = [
            dict(zip(gradient.columns, entries, strict=True)).get(j, "0.0") for j in range(gradient.shape[1])
        ]
        n, size = self._states, len(values)
        loop = [f"l{i} = y{i}" for i in range(n)]
        for s in (3, 2, 1, 0):
            loop += [*self._stage(s), *(f"x{i} = s{s}_{i}" for i in range(n)), *repeated]
            loop += [f"k{s}_{i} = {value}" for i, value in enumerate(values)]
            if s > 0:
                loop += [f"l{i} = y{i} + {_ADVANCE[3 - s]}*k{s}_{i}" for i in range(n)]
        loop += ["w = h/6.0", *(f"y{i} += w*(k0_{i} + 2.0*(k1_{i} + k2_{i}) + k3_{i})" for i in range(n))]
        slopes = "".join(f"w*(k{s}_{i} + k1_{i} + k2_{i}), " for s in (0, 3) for i in range(n, size))
        loop += [f"nodes.append(({_row('y', n)}))", f"gradient.extend(({slopes}))"]
        before = [*once, f"{_row('y', n)} = end", f"[{_row('m', self._budgets)}] = multipliers"]
        before += ["nodes, gradient = [end], []", f"for {self._kept()} in reversed(stages):"]
        return _define("stages, end, multipliers", before, loop, "nodes, gradient")


@for_all_values
def passes_of(system: System) -> Passes:
    return Passes(system)

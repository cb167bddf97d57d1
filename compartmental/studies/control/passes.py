"""Generated code for the two passes: the states forward and the adjoint equations backward.

Both use the classical Runge-Kutta method. Run backward through the stages of the forward pass, it is its own
discrete adjoint (Hager 2000), so the gradient is exact for the discrete cost.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy as sp

from compartmental.numerics.source import define, python_source

# Time and control at the four stages. The ends lie just inside the step, on its side of any jump in a rate.
_STAGES = (("t0 + 1e-9*h", "ul"), ("t0 + 0.5*h", "um"), ("t0 + 0.5*h", "um"), ("t0 + (1 - 1e-9)*h", "ur"))
_ADVANCE = ("0.5*h", "0.5*h", "h")


def _row(prefix: str, count: int) -> str:
    return "".join(f"{prefix}{i}, " for i in range(count))


def _body(expressions: Sequence[sp.Expr], names: Mapping[sp.Symbol, str]) -> tuple[list[str], list[str]]:
    shared, reduced = sp.cse(list(expressions), sp.numbered_symbols("shared", cls=sp.Dummy), order="none")
    names = {**names, **{symbol: f"c{i}" for i, (symbol, _) in enumerate(shared)}}
    lines = [f"{names[symbol]} = {python_source(value, names)}" for symbol, value in shared]
    return lines, [python_source(value, names) for value in reduced]


def _define(arguments: str, before: Sequence[str], loop: Sequence[str], result: str) -> Callable[..., Any]:
    lines = [
        f"def f({arguments}):",
        *(f" {s}" for s in before),
        *(f"  {s}" for s in loop),
        f" return {result}",
    ]
    return define("\n".join(lines))


class Generator:
    """Writes functions of time `t`, states `x`, controls `u`, costates `l` and budget multipliers `m`."""

    def __init__(self, time: sp.Symbol, **groups: Sequence[sp.Symbol]) -> None:
        self.names = {time: "t"} | {s: f"{key}{i}" for key, row in groups.items() for i, s in enumerate(row)}
        self.states, self.controls, self.budgets = (len(groups[key]) for key in "xum")

    def _step(self) -> str:
        return "t0, h, " + "".join(_row(prefix, self.controls) for prefix in ("ul", "um", "ur"))

    def _stage(self, stage: int) -> list[str]:
        time, control = _STAGES[stage]
        return [f"t = {time}", *(f"u{j} = {control}{j}" for j in range(self.controls))]

    def forward(self, field: Sequence[sp.Expr]) -> Callable[..., Any]:
        """`f(steps, start) -> (nodes, stages)`. The field is the states' and then the integrands."""
        shared, values = _body(field, self.names)
        n, size = self.states, len(field)
        loop = [f"x{i} = s0_{i} = y{i}" for i in range(n)]
        for s in range(4):
            loop += [*self._stage(s), *shared, *(f"k{s}_{i} = {value}" for i, value in enumerate(values))]
            if s < 3:
                loop += [f"x{i} = s{s + 1}_{i} = y{i} + {_ADVANCE[s]}*k{s}_{i}" for i in range(n)]
        loop += ["w = h/6.0", *(f"y{i} += w*(k0_{i} + 2.0*(k1_{i} + k2_{i}) + k3_{i})" for i in range(size))]
        loop += [f"nodes.append(({_row('y', size)}))", f"stages.append(({self._kept()}))"]
        before = [
            f"{_row('y', size)} = start",
            "nodes, stages = [start], []",
            f"for {self._step()} in steps:",
        ]
        return _define("steps, start", before, loop, "nodes, stages")

    def _kept(self) -> str:
        return self._step() + "".join(_row(f"s{s}_", self.states) for s in range(4))

    def backward(self, by_state: Sequence[sp.Expr], by_control: Sequence[sp.Expr]) -> Callable[..., Any]:
        """`f(stages, end, multipliers) -> (costates, gradient)`, from the last step to the first."""
        shared, values = _body([*by_state, *by_control], self.names)
        n, size = self.states, len(values)
        loop = [f"l{i} = y{i}" for i in range(n)]
        for s in (3, 2, 1, 0):
            loop += [*self._stage(s), *(f"x{i} = s{s}_{i}" for i in range(n)), *shared]
            loop += [f"k{s}_{i} = {value}" for i, value in enumerate(values)]
            if s > 0:
                loop += [f"l{i} = y{i} + {_ADVANCE[3 - s]}*k{s}_{i}" for i in range(n)]
        loop += ["w = h/6.0", *(f"y{i} += w*(k0_{i} + 2.0*(k1_{i} + k2_{i}) + k3_{i})" for i in range(n))]
        slopes = "".join(f"w*(k{s}_{i} + k1_{i} + k2_{i}), " for s in (0, 3) for i in range(n, size))
        loop += [f"nodes.append(({_row('y', n)}))", f"gradient.extend(({slopes}))"]
        before = [f"{_row('y', n)} = end", f"[{_row('m', self.budgets)}] = multipliers"]
        before += ["nodes, gradient = [end], []", f"for {self._kept()} in reversed(stages):"]
        return _define("stages, end, multipliers", before, loop, "nodes, gradient")

    def pointwise(self, expressions: Sequence[sp.Expr]) -> Callable[..., Any]:
        """`f(rows)`: the expressions at each row (t, x, u, l, m)."""
        shared, values = _body(expressions, self.names)
        before = ["found = []", f"for {', '.join(self.names.values())} in rows:"]
        return _define("rows", before, [*shared, f"found.append([{', '.join(values)}])"], "found")

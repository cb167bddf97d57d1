"""Expressions of a model, compiled to one straight-line Python function.

Each definition is computed once, constant parameters are written in as numbers, and a long sum becomes a dot
product, so that a dense contact matrix costs one vector operation a group. What is undefined comes out as NaN.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from compartmental.numerics import jet
from compartmental.numerics.source import as_float, divides, literal, python_source
from compartmental.system import TIME, System

_LONG_SUM = 12


def _share(part: Any, whole: Any) -> Any:
    """part/whole, where an empty group (0/0) contributes nothing."""
    return 0.0 if whole == 0 and part == 0 else part / whole


class Scope:
    """What the names of a system stand for: `x` holds the compartments, `p` the parameters that events set."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.definitions = {sp.Symbol(d.name): d.expression for d in system.definitions}
        assigned = {name for event in system.events for name, _ in event.assignments}
        self.settable = [q.symbol for q in system.parameters if q.name in assigned]
        self.states = frozenset(system.states)
        self.variables = {TIME: "t"} | {s: f"x[{i}]" for i, s in enumerate(system.states)}
        self.variables |= {s: f"p[{i}]" for i, s in enumerate(self.settable)}
        self.constants = {s: as_float(v) for s, v in system.values.items() if s not in self.variables}
        self._inputs: dict[sp.Basic, frozenset[sp.Symbol]] = {}

    def inputs(self, e: sp.Basic) -> frozenset[sp.Symbol]:
        """The symbols other than constants on which an expression depends, through definitions too."""
        if e in self.constants:
            return frozenset()
        if e not in self._inputs:
            if e in self.definitions:
                self._inputs[e] = self.inputs(self.definitions[e])
            else:
                self._inputs[e] = frozenset([e] if e.is_Symbol else ()).union(*map(self.inputs, e.args))
        return self._inputs[e]


class Program:
    """`floats(t, x, p)` and `jets(t, x, p)` give the list of the expressions' values.

    With `everything=True` they give those of `extras` instead, which share the work.
    """

    def __init__(
        self, scope: Scope, expressions: Sequence[sp.Basic], extras: Sequence[sp.Basic] = ()
    ) -> None:
        self._scope = scope
        self._lines: list[str] = []
        self._names: dict[Any, str] = {}
        self._rows: list[np.ndarray] = []
        self._unknown: set[sp.Symbol] = set()
        results = ", ".join([self._local(e) for e in expressions])
        self.unknown = frozenset(self._unknown)
        """The symbols without a value that the expressions need."""
        self._lines.append(f"if not everything: return [{results}]")
        self._lines.append(f"return [{', '.join([self._local(e) for e in extras])}]")
        code = compile("\n ".join(["def f(t, x, p, everything=False):", *self._lines]), "<model>", "exec")

        def bind(**arithmetic: Any) -> Any:
            namespace = {"share": _share, "rows": self._rows, **arithmetic}
            exec(code, namespace)
            return namespace["f"]

        self.floats = bind(math=math, pack=np.array, dot=lambda row, vector: float(row.dot(vector)))
        self.jets = bind(math=jet.MATH, pack=jet.pack, dot=jet.dot)

    def _source(self, e: sp.Basic) -> str:
        return python_source(e, self._scope.variables, self._special)

    def _local(self, e: sp.Basic) -> str:
        if e not in self._names:
            source = self._source(e)
            name = self._names[e] = f"v{len(self._names)}"
            self._lines += [
                f"try: {name} = {source}",
                f"except (ArithmeticError, ValueError): {name} = math.nan",
            ]
        return self._names[e]

    def _special(self, e: sp.Basic) -> str | None:
        scope = self._scope
        if e.is_Symbol and e not in scope.variables:
            if e in scope.definitions:
                return self._local(scope.definitions[e])
            if e not in scope.constants:
                self._unknown.add(e)
            return literal(scope.constants.get(e, math.nan))
        if e.is_Add and len(e.args) >= _LONG_SUM:
            return self._dot(e.args, scope.constants)
        if e.is_Mul and (below := [f for f in e.args if divides(f)]):
            above = [f for f in e.args if not divides(f)]
            if any(scope.inputs(f) & scope.states for f in above):
                source = "*".join(map(self._source, above))
                for factor in below:
                    source = f"share({source}, {self._source(factor.base**-factor.exp)})"
                return source
        return None

    def _dot(self, terms: Sequence[sp.Expr], constants: Mapping[sp.Symbol, float]) -> str:
        row: dict[str, float] = {}
        for term in terms:
            coefficient, varying = 1.0, []
            for factor in sp.Mul.make_args(term):
                if (value := constants.get(factor)) is not None:
                    coefficient *= value
                elif factor.is_Number:
                    coefficient *= as_float(factor)
                else:
                    varying.append(factor)
            if coefficient:
                if (name := self._names.get(key := ("product", *varying))) is None:
                    name = self._names[key] = self._local(sp.Mul(*varying))
                row[name] = row.get(name, 0.0) + coefficient
        if not row:
            return "0.0"
        members = tuple(sorted(row))
        if members not in self._names:
            self._names[members] = f"v{len(self._names)}"
            self._lines.append(f"{self._names[members]} = pack([{', '.join(members)}])")
        self._rows.append(np.array([row[name] for name in members]))
        return f"dot(rows[{len(self._rows) - 1}], {self._names[members]})"

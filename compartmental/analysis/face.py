"""Signs at every equilibrium that has a given support, for all parameters.

The positive coordinates stay as symbols. Each equilibrium equation is solved for one symbol, by choice one
whose solution is plainly positive. What then has only positive coefficients is positive at the equilibrium.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import sympy as sp

from compartmental.algebra import budget, rational, signs
from compartmental.algebra.root_location import Determinant
from compartmental.analysis.jacobian import starred
from compartmental.system import System

Criterion = Callable[[Sequence[Any], Determinant], Iterable[Any]]


class Face:
    """The equilibria at which exactly the compartments of `support` are positive."""

    def __init__(self, system: System, support: Collection[str], positive: Iterable[sp.Symbol] = ()) -> None:
        self.system = system
        self.point = {x: starred(system, x.name) if x.name in support else sp.S.Zero for x in system.states}
        self._stars = [star for star in self.point.values() if star != 0]
        self._positive = {*self._stars, *positive}
        self.substitutions: dict[sp.Symbol, sp.Expr] = {}
        pending = [
            f.xreplace(self.point) for x, f in zip(system.names, system.rhs, strict=True) if x in support
        ]
        pending = [f for f in pending if not f.has(sp.nan, sp.zoo)]
        while found := self._next(pending):
            used, symbol, solution = found
            step = {symbol: solution}
            self.substitutions = {s: e.xreplace(step) for s, e in self.substitutions.items()} | step
            pending = [f.xreplace(step) for i, f in enumerate(pending) if i != used]

    def _next(self, pending: list[sp.Expr]) -> tuple[int, sp.Symbol, sp.Expr] | None:
        """An equation, a symbol and its solution. One of unknown sign is a last resort."""
        field = rational.Field(pending)
        equations = sorted(enumerate(field.quotient(f)[0] for f in pending), key=lambda pair: len(pair[1]))
        buried = {s for g in field.generators if not g.is_Symbol for s in g.free_symbols}
        candidates = []
        for used, equation in equations:
            for index, symbol in enumerate(field.generators):
                quantity = self.system.quantities.get(str(symbol))
                bounded = quantity is not None and quantity.range.high.is_finite
                if symbol.is_Symbol and equation.degrees()[index] == 1 and symbol not in buried:
                    shared = sum(other.degrees()[index] > 0 for _, other in equations)
                    candidates.append(
                        ((bool(bounded), len(equation), shared, symbol not in self._stars), used, index)
                    )
        by_index, resort = dict(equations), None
        for _, used, index in sorted(candidates):
            budget.spend("the equilibrium equations")
            slope = by_index[used].derivative(index)
            rest = slope * field.context.gen(index) - by_index[used]
            if rest.is_zero() or not (side := self._sign(field.expression(slope))):
                continue
            proved = self._sign(field.expression(rest)) == side
            if proved or resort is None:
                resort = used, field.generators[index], field.factored(rest, slope)
            if proved:
                break
        return resort

    def _sign(self, expression: sp.Expr) -> int | None:
        return signs.sign(expression, self.system, self._positive)

    def sign(self, expression: sp.Expr) -> int | None:
        """The proved sign of an expression in parameters and starred coordinates."""
        found = self._sign(expression)
        return self._sign(expression.xreplace(self.substitutions)) if found is None else found

    def nonnegative(self, expressions: Iterable[sp.Expr]) -> bool:
        return all(e == 0 or self.sign(e) in (0, 1) for e in expressions)

    def signs(self, matrix: sp.Matrix, criterion: Criterion) -> Iterable[int | None]:
        """The proved sign of each quantity that `criterion` makes of the characteristic polynomial."""
        matrix = matrix.xreplace(self.substitutions)
        matrix = matrix.xreplace(signs.sweeps_of(matrix.free_symbols, self.system, self._positive))
        variable, n = sp.Dummy(), matrix.rows
        field = rational.Field([variable, *matrix])
        positive = [signs.is_positive(g) for g in field.generators]
        index = field.generators.index(variable)
        pencil = (variable * sp.eye(n) - matrix).tolist()
        rest = rational.determinant([field.over_common_denominator(row)[0] for row in pencil], field.one)
        coefficients: list[rational.Polynomial] = []
        for _ in range(n + 1):
            coefficients.insert(0, rest.subs({index: 0}))
            rest = (rest - coefficients[0]) / field.context.gen(index)
        common = coefficients[0]
        for c in coefficients[1:]:
            budget.spend("the characteristic polynomial")
            common = common.gcd(c)
        side = signs.polynomial_sign(coefficients[0] / common, positive)
        if side:
            scaled = [c / common * side for c in coefficients]
            for quantity in criterion(scaled, lambda rows: rational.determinant(rows, field.one)):
                yield signs.polynomial_sign(quantity, positive)

"""A model as the proofs see it: sums of positive terms, and a record of what was assumed of their signs."""

from collections.abc import Collection, Iterable, Mapping
from functools import cached_property

import flint
import sympy as sp

from compartmental.algebra import budget, rational, signs
from compartmental.analysis.lyapunov.records import NoProof
from compartmental.analysis.structure import conserved
from compartmental.system import System

Terms = dict[sp.Expr, sp.Expr]
"""A sum, as the coefficient of each function of the state."""
Field = Mapping[sp.Symbol, sp.Expr]


def collect(pairs: Iterable[tuple[sp.Expr, sp.Expr]]) -> Terms:
    found: dict[sp.Expr, list[sp.Expr]] = {}
    for shape, coefficient in pairs:
        found.setdefault(shape, []).append(coefficient)
    return {shape: total for shape, parts in found.items() if (total := sp.Add(*parts)) != 0}


def product(left: Terms, right: Terms) -> Terms:
    budget.spend("the search for a Lyapunov function")
    return collect((a * b, c * d) for a, c in left.items() for b, d in right.items())


def split(expression: sp.Expr, variables: Collection[sp.Symbol]) -> Terms:
    """The expression multiplied out in the variables, which are taken as positive."""
    if expression.free_symbols.isdisjoint(variables):
        return collect([(sp.S.One, expression)])
    if expression.is_Add:
        return collect(pair for part in expression.args for pair in split(part, variables).items())
    if expression.is_Mul:
        found = {sp.S.One: sp.S.One}
        for part in expression.args:
            found = product(found, split(part, variables))
        return found
    if expression.is_Pow and expression.exp.free_symbols.isdisjoint(variables):
        base, power = expression.args
        if base.is_Mul and all(p.is_Symbol and p in variables for p in base.args):
            return {sp.Mul(*(p**power for p in base.args)): sp.S.One}
    return {expression: sp.S.One}


def ball(expression: sp.Expr, values: Mapping[sp.Symbol, flint.arb]) -> flint.arb:
    """A ball that holds the value; one that holds everything where the value is not known."""
    if expression.is_Rational:
        return flint.arb(flint.fmpq(expression.p, expression.q))
    if expression.is_Symbol:
        return values.get(expression, flint.arb("nan"))
    parts = [ball(part, values) for part in expression.args]
    if expression.is_Add:
        return sum(parts[1:], parts[0])
    if expression.is_Mul:
        for part in parts[1:]:
            parts[0] *= part
        return parts[0]
    if expression.is_Pow:
        return parts[0] ** parts[1]
    if isinstance(expression, sp.exp | sp.log):
        return parts[0].exp() if isinstance(expression, sp.exp) else parts[0].log()
    constants = {sp.E: flint.arb.const_e, sp.pi: flint.arb.pi}
    return constants[expression]() if expression in constants else flint.arb("nan")


def sign_of_number(number: sp.Expr) -> int | None:
    if number.is_Rational:
        return int(sp.sign(number))
    value = ball(number, {})
    return 1 if value > 0 else -1 if value < 0 else None


class Setting:
    """The equations, and the conditions on the parameters that one proof has come to rely on.

    Signs are proved inside the ranges, so a parameter whose value is an end of its range is fixed there.
    """

    def __init__(self, system: System) -> None:
        self.totals = conserved(system)
        system, shares = signs.with_shares(system)
        self.system = system
        self.values = dict(system.values) | {t.symbol: t.value for t in self.totals if t.value is not None}
        ends = {p.symbol: (p.range.low, p.range.high) for p in system.parameters}
        self.fixed = {p: v for p, v in system.values.items() if v in ends.get(p, ())}
        self.conditions: list[sp.Basic] = [sp.Eq(p, v, evaluate=False) for p, v in self.fixed.items()]
        self.conditions += [sp.Lt(p, 1) for p in shares if p not in self.fixed]
        self.field = {x: f.xreplace(self.fixed) for x, f in zip(system.states, system.rhs, strict=True)}
        self._taken = {*system.quantities, *(d.name for d in system.definitions)}
        self._taken |= {t.symbol.name for t in self.totals}
        self._positive = {t.symbol for t in self.totals}
        self._assumed: dict[sp.Expr, int] = {}
        if any(t.value == 0 or not self._is_population(t.expression) for t in self.totals):
            raise NoProof("a conserved quantity is not a positive total")

    def _is_population(self, total: sp.Expr) -> bool:
        return all(self.sign(c) == 1 for c in split(total, self.field).values())

    def fresh(self, name: str) -> sp.Symbol:
        """A new symbol for a positive quantity."""
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        self._positive.add(sp.Symbol(name))
        return sp.Symbol(name)

    @cached_property
    def stars(self) -> dict[sp.Symbol, sp.Symbol]:
        return {x: self.fresh(_suffixed(x.name, "_star")) for x in self.field}

    @cached_property
    def ratios(self) -> dict[sp.Symbol, sp.Symbol]:
        return {x: self.fresh(f"y_{x.name}") for x in self.field}

    def sign(self, expression: sp.Expr) -> int | None:
        """The sign for all positive states and all parameters that meet the conditions so far."""
        found = signs.sign(expression, self.system, self._positive)
        if found is not None or not self._assumed:
            return found
        return self._by_factors(expression, assume=False)

    def assume_sign(self, expression: sp.Expr) -> int | None:
        """The sign, if need be on the condition that factors keep the signs that they have at the values."""
        found = signs.sign(expression, self.system, self._positive)
        return self._by_factors(expression, assume=True) if found is None else found

    def _by_factors(self, expression: sp.Expr, assume: bool) -> int | None:
        total = 1
        for part in sp.Mul.make_args(rational.factor(expression)):
            base, power = part.args if part.is_Pow and part.exp.is_Integer else (part, 1)
            found = self._assumed.get(base) or -self._assumed.get(-base, 0)
            known = found or signs.sign(base, self.system, self._positive)
            if known is None and assume:
                known = self._assume(base)
            if not known:
                return known
            total *= known ** abs(int(power))
        return total

    def _assume(self, factor: sp.Expr) -> int | None:
        if not factor.free_symbols <= {*(p.symbol for p in self.system.parameters), *self.values}:
            return None
        value = factor.xreplace(self.values)
        # Without values, only a remaining share such as 1 - p - q has a sign that the author surely means.
        found = sign_of_number(value if value.is_number else factor.as_coeff_Add()[0])
        if found == 0 and value.is_number:
            self.conditions.append(sp.Eq(factor, 0, evaluate=False))
        elif not found:
            return None
        else:
            self._assumed[factor] = found
            self.conditions.append(sp.Gt(found * factor, 0, evaluate=False))
        self.conditions = list(dict.fromkeys(self.conditions))
        return found

    def require_smooth(self) -> None:
        """Rates must be smooth at positive states, or solutions need not be unique."""
        for f in self.field.values():
            for node in sp.preorder_traversal(f):
                if node.is_Atom or node.is_Add or node.is_Mul or node.free_symbols.isdisjoint(self.field):
                    continue
                if isinstance(node, sp.exp) or (node.is_Pow and node.exp.is_Integer and node.exp > 0):
                    continue
                if not (node.is_Pow and self.sign(node.base) == 1):
                    raise NoProof("a rate is not shown to be smooth at every positive state")

    def set_aside(self, field: Field) -> tuple[dict[sp.Symbol, sp.Expr], tuple[str, ...]]:
        """The core, and the cascade x' = p - k x with k > 0 that it drives and that feeds nothing back."""
        core, aside = dict(field), list[str]()
        while len(core) > 1:
            for x, f in core.items():
                if not any(other.has(x) for y, other in core.items() if y != x):
                    own = {shape: c for shape, c in split(f, field).items() if shape.has(x)}
                    if set(own) == {x} and self.assume_sign(own[x]) == -1:
                        break
            else:
                break
            del core[x]
            aside.insert(0, x.name)
        return core, tuple(aside)


def _suffixed(name: str, suffix: str) -> str:
    stem, bracket, index = name.partition("[")
    return stem + suffix + bracket + index

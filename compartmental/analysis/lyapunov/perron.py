"""The disease-free state, by the Perron vector (Shuai and van den Driessche, 2013), and extinction."""

from collections.abc import Collection, Iterator

import numpy as np
import sympy as sp

from compartmental.algebra import rational
from compartmental.analysis.lyapunov.digraph import strongly_connected
from compartmental.analysis.lyapunov.records import ExtinctionProof, NoProof, PerronProof
from compartmental.analysis.lyapunov.setting import Field, Setting, sign_of_number, split
from compartmental.analysis.next_generation import Reproduction


class Comparison:
    """The infected equations of the core beside their linearisation at the disease-free state."""

    def __init__(self, setting: Setting, core: Field, threshold: Reproduction) -> None:
        assert threshold.disease_free is not None and threshold.F is not None and threshold.V is not None
        self.setting, self.core = setting, core
        self.infected = [x for x in map(sp.Symbol, threshold.infected) if x in core]
        self.others = [x for x in core if x not in self.infected]
        self.state = {x: sp.S(threshold.disease_free[x.name]).xreplace(setting.fixed) for x in setting.field}
        self.occupied = [x for x in self.others if self.state[x] != 0]
        kept = [threshold.infected.index(x.name) for x in self.infected]
        self.new, self.transitions = (
            sp.Matrix(m).extract(kept, kept).xreplace(setting.fixed) for m in (threshold.F, threshold.V)
        )
        if not kept or any(setting.assume_sign(self.state[x]) != 1 for x in self.occupied):
            raise NoProof("the disease-free state was not shown to be nonnegative")

    def prove(self) -> PerronProof:
        setting, x = self.setting, sp.Matrix(self.infected)
        self._require_continuity()
        levels = {u: setting.fresh("level") for u in self.occupied}
        rates = sp.Matrix([self.core[i] for i in self.infected])
        linear = rates.jacobian(x).xreplace(dict.fromkeys(self.core, sp.S.Zero) | levels)
        at_state = linear.xreplace({level: self.state[u] for u, level in levels.items()})
        if not all(map(rational.is_zero, at_state - self.new + self.transitions)):
            raise NoProof("F - V was not shown to be the linearisation of the infected equations")
        if any(setting.assume_sign(f) not in (0, 1) for f in self.new) or not self._decays(-self.transitions):
            raise NoProof("F was not shown to be nonnegative with V a nonsingular M-matrix")
        self._require_recovery()
        for forms in self._forms():
            if (losses := self._ceilings(forms)) is None:
                continue
            slack = {u: setting.fresh("slack") for u in forms if losses[u] is not None}
            inside = {levels[u]: form + slack.get(u, 0) for u, form in forms.items()}
            gaps = [self._supports(gap.xreplace(inside), slack.values()) for gap in linear * x - rates]
            if None in gaps:
                continue
            # At R0 = 1 a whole solution with L' = 0 and x > 0 has no gap. That is absurd if a gap is positive
            # outright, or if it pins a form at its ceiling, from which infection makes it fall.
            sick = set(self.infected)
            pinned = [slack[u] for u in slack if any(s <= sick | {forms[u]} for s in losses[u] or ())]
            strict = any(s <= sick | {p} for gap in gaps for s in gap or () for p in (None, *pinned))
            return PerronProof(
                function=self._function(),
                infected=tuple(i.name for i in self.infected),
                ceilings=tuple((form, self.state[u]) for u, form in forms.items() if u in slack),
                gaps=tuple(rational.factor(gap) for gap in at_state * x - rates),
                at_threshold=strict and self._irreducible(at_state),
            )
        raise NoProof("(F - V) x was not shown to bound the infected equations on an invariant region")

    def _irreducible(self, matrix: sp.Matrix) -> bool:
        return strongly_connected(matrix.applyfunc(lambda entry: int(self.setting.sign(entry) == 1)))

    def _require_continuity(self) -> None:
        empty = {x: sp.S.Zero for x in self.setting.field if self.state[x] == 0}
        for power in set().union(*(f.atoms(sp.Pow) for f in self.setting.field.values())):
            singular = power.base.has(*empty) and not (power.exp.is_Integer and power.exp > 0)
            if singular and self.setting.sign(power.base.xreplace(empty)) != 1:
                raise NoProof("a rate is not smooth at the disease-free state")

    def _decays(self, matrix: sp.Matrix) -> bool:
        """Whether the matrix is Metzler and Hurwitz."""
        sign, n = self.setting.assume_sign, matrix.rows
        return all(sign(matrix[i, j]) in (0, 1) for i in range(n) for j in range(n) if i != j) and all(
            sign(rational.det(-matrix[:k, :k])) == 1 for k in range(1, n + 1)
        )

    def _require_recovery(self) -> None:
        """Without infection the rest must be a stable linear system, on the conservation class."""
        healthy = dict.fromkeys(self.infected, sp.S.Zero)
        rest = {u: self.core[u].xreplace(healthy) for u in self.others}
        for total in self.setting.totals:
            form = total.expression.xreplace(healthy)
            u = next((u for u in self.occupied if u in rest and form.has(u)), None)
            if u is None or not form.free_symbols & set(self.setting.field) <= set(rest):
                raise NoProof("a conserved total does not fix the disease-free state")
            solved = u + (total.symbol - form) / form.diff(u)
            rest = {v: f.xreplace({u: solved}) for v, f in rest.items() if v != u}
        matrix = sp.Matrix([[rational.cancel(f.diff(u)) for u in rest] for f in rest.values()])
        if matrix.has(*self.core) or not self._decays(matrix):
            raise NoProof("the model without infection was not shown to be a stable linear system")

    def _forms(self) -> Iterator[dict[sp.Symbol, sp.Expr]]:
        """Ways to bound every uninfected compartment: each alone, or within the total of its population."""
        groups = {x.name: {x} for x in self.core}
        for flow in self.setting.system.flows:
            if flow.source in groups and flow.target in groups:
                joined = groups[flow.source] | groups[flow.target]
                groups |= {x.name: joined for x in joined}
        if self.occupied == self.others:
            yield {u: u for u in self.occupied}
        if all(len(groups[u.name] & set(self.occupied)) == 1 for u in self.others):
            yield {u: sp.Add(*groups[u.name]) for u in self.occupied}

    def _ceilings(self, forms: Field) -> dict[sp.Symbol, list[set[sp.Symbol]] | None] | None:
        """What pulls each form below a stable linear system that rests at the ceilings; None if conserved."""
        rates = {u: rational.cancel(form.xreplace(self.core)) for u, form in forms.items()}
        moving = [u for u in forms if rates[u] != 0]
        totals = {t.symbol: t.expression for t in self.setting.totals}
        if not all(
            rational.is_zero(forms[u] - self.state[u].xreplace(totals)) for u in forms if not rates[u]
        ):
            return None
        matrix = sp.Matrix([[rates[u].diff(v).xreplace(self.state) for v in moving] for u in moving])
        if not self._decays(matrix):
            return None
        losses: dict[sp.Symbol, list[set[sp.Symbol]] | None] = dict.fromkeys(forms)
        for i, u in enumerate(moving):
            bound = sp.Add(*(matrix[i, j] * (forms[v] - self.state[v]) for j, v in enumerate(moving)))
            losses[u] = self._supports(bound - rates[u], ())
            if losses[u] is None:
                return None
        return losses

    def _supports(self, expression: sp.Expr, slack: Collection[sp.Symbol]) -> list[set[sp.Symbol]] | None:
        """The variables of each positive term, if the expression is a sum of such over a positive one."""
        variables = {*self.core, *slack}
        top, bottom = rational.fraction(expression)
        below = {self.setting.assume_sign(c * s) for s, c in split(bottom, variables).items()}
        if below not in ({1}, {-1}):
            return None
        found = []
        for shape, coefficient in split(top, variables).items():
            sign = self.setting.assume_sign(coefficient)
            if sign != 0:
                if sign not in below or self.setting.sign(shape) != 1:
                    return None
                found.append(shape.free_symbols & variables)
        return found

    def _function(self) -> sp.Expr | None:
        """Where F has rank one, any row of it that is not zero is the left Perron vector of V^-1 F."""
        rows = [row for row in self.new.tolist() if any(row)]
        if not rows:
            rows = [[sp.S.One] * len(self.infected)]
        lead = next(j for j, entry in enumerate(rows[0]) if entry)
        pairs = ((a * r[lead], b * rows[0][lead]) for r in rows[1:] for a, b in zip(rows[0], r, strict=True))
        if not all(rational.is_zero(a - b) for a, b in pairs):
            return None
        weights = rational.solve_linear(self.transitions.T, sp.Matrix(rows[0]))
        first = next(c for c in weights if c)
        return sp.Add(*(rational.factor(c / first) * x for c, x in zip(weights, self.infected, strict=True)))

    def function_at_values(self) -> sp.Expr:
        new, transitions = (
            np.array(m.xreplace(self.setting.values), dtype=float) for m in (self.new, self.transitions)
        )
        roots, vectors = np.linalg.eig(np.linalg.solve(transitions.T, new.T))
        weights = np.abs(vectors[:, np.argmax(roots.real)])
        return sp.Add(*(float(c) * x for c, x in zip(weights / weights.max(), self.infected, strict=True)))

    def side_of_threshold(self) -> int | None:
        """The exact sign of R0 - 1, from the leading minors of V - F; 0 is reliable if that is irreducible."""
        matrix = (self.transitions - self.new).xreplace(self.setting.values)
        minors = [sign_of_number(rational.det(matrix[:k, :k])) for k in range(1, matrix.rows + 1)]
        if -1 in minors:
            return 1
        return -minors[-1] if minors[-1] is not None and set(minors[:-1]) <= {1} else None


def extinction_proof(setting: Setting) -> ExtinctionProof:
    """The whole population as a Lyapunov function: it falls at least in proportion to itself."""
    terms = split(sp.Add(*setting.field.values()), setting.field)
    terms = {shape: c for shape, c in terms.items() if not rational.is_zero(c)}
    if not set(setting.field) <= set(terms) or any(
        setting.sign(shape) != 1 or setting.assume_sign(c) != -1 for shape, c in terms.items()
    ):
        raise NoProof("the total population was not shown to fall")
    return ExtinctionProof(sp.Add(*setting.field), sp.Add(*(c * shape for shape, c in terms.items())))

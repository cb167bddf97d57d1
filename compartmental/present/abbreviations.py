"""Formulas made short by the names of the outflows."""

import sympy as sp

from compartmental.naming import fresh
from compartmental.present.blocks import Element, Equation, Inline, Text

_LONGEST = 60
"""Operations in the longest formula that is displayed."""


class Abbreviations:
    """Writes the named outflows into formulas, and remembers which were used."""

    def __init__(self, outflows: dict[sp.Symbol, sp.Expr], equations: dict[sp.Symbol, sp.Expr]) -> None:
        self._taken = {s.name for s in sp.Tuple(*outflows, *equations, *equations.values()).free_symbols}
        self._names = {total: name for name, total in outflows.items() if total.is_Add}
        self._used: set[sp.Basic] = set()

    def __call__(self, formula: sp.Expr) -> Inline:
        short = formula.xreplace(self._names)
        if sp.count_ops(short) > _LONGEST:
            return "(long: see --json)"
        self._used |= short.free_symbols
        return short

    def letter(self, *choices: str) -> sp.Symbol:
        """The first of these names that the model does not use."""
        return fresh(
            next((name for name in choices if name not in self._taken), choices[0]), set(self._taken)
        )

    def legend(self) -> list[Element]:
        used = [Equation(name, total) for total, name in self._names.items() if name in self._used]
        return [Text("The named outflows are"), *used] if used else []

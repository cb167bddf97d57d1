"""Numbers as a reader sees them."""

import sympy as sp


def rounded(formula: sp.Basic) -> sp.Basic:
    """With each float at seven digits, and no 1.0 for a factor."""
    return formula.xreplace({x: sp.S.One if x == 1.0 else sp.Float(x, 7) for x in formula.atoms(sp.Float)})


def format_number(number: float | complex) -> str:
    """Seven significant digits; whole counts in full."""
    if isinstance(number, int):
        return str(number)
    value = complex(number)
    real = f"{value.real + 0.0:.7g}"
    return f"{real} {'-' if value.imag < 0 else '+'} {abs(value.imag):.7g}i" if value.imag else real

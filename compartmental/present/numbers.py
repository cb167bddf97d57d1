"""Numbers as a reader sees them."""


def format_number(number: float | complex) -> str:
    """Seven significant digits; whole counts in full."""
    if isinstance(number, int):
        return str(number)
    value = complex(number)
    real = f"{value.real + 0.0:.7g}"
    return f"{real} {'-' if value.imag < 0 else '+'} {abs(value.imag):.7g}i" if value.imag else real

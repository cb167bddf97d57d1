"""Signs that hold for all parameters.

Each symbol is written through a positive one that sweeps the interior of its range; a share is a/(1 + a).
A polynomial in positive symbols whose coefficients have one sign has that sign. The test is sufficient only.
"""

from collections.abc import Iterable
from dataclasses import replace

import sympy as sp

from compartmental.algebra import budget, rational
from compartmental.algebra.rational import Singular
from compartmental.system import TIME, Range, System


def sign(expression: sp.Expr, system: System, positive: Iterable[sp.Symbol] = ()) -> int | None:
    """The strict sign, if it is proved throughout the interior of the ranges; else None.

    Compartments and the symbols in `positive` are taken as positive. At an end of a range, such as a rate
    of 0, the expression may vanish. Running out of budget also gives None.
    """
    expression, known = sp.S(expression), set(positive)
    unknown = {symbol.name for symbol in expression.free_symbols - known} - system.quantities.keys()
    if unknown and any(d.name in unknown for d in system.definitions):
        kept = tuple(d for d in system.definitions if sp.Symbol(d.name) not in known)
        expression = replace(system, definitions=kept).expand(expression)
    if expression.has(sp.nan, sp.zoo):
        return None
    try:
        with budget.step(0.2):
            return sign_under(expression, sweeps_of(expression.free_symbols, system, known))
    except (budget.OutOfBudget, Singular):
        return None


def sweeps_of(
    symbols: Iterable[sp.Symbol], system: System, known: set[sp.Symbol]
) -> dict[sp.Symbol, sp.Expr]:
    """For each symbol, an expression that sweeps its range; those that are `known` are positive."""
    sweeps = {}
    for symbol in symbols:
        quantity = system.quantities.get(symbol.name)
        if quantity is None:
            sweeps[symbol] = _sweep(Range() if symbol in known or symbol == TIME else Range(low=-sp.oo))
        elif symbol in known and quantity.range.reaches_below_zero:
            sweeps[symbol] = _sweep(replace(quantity.range, low=sp.S.Zero))
        else:
            sweeps[symbol] = _sweep(quantity.range)
    return sweeps


def _sweep(interval: Range) -> sp.Expr:
    """An expression in a new symbol that takes every value inside the interval."""
    a = sp.Dummy(positive=True)
    low, high = (end if end.is_number and end.is_finite else None for end in (interval.low, interval.high))
    if low is None:
        return sp.Dummy(real=True) if high is None else high - a
    return low + a if high is None else (low + high * a) / (1 + a)


def sign_under(expression: sp.Expr, sweeps: dict[sp.Symbol, sp.Expr]) -> int | None:
    """The strict sign, where each symbol takes the values of its sweep."""
    found = _on_sight(expression, sweeps)
    if found is not None or expression.is_Symbol:
        return found
    # A positive symbol may stand for itself, unless it is under a root or in a function.
    simple = not expression.has(sp.Function) and all(p.exp.is_Integer for p in expression.atoms(sp.Pow))
    plain = {s for s, sweep in sweeps.items() if simple and sweep.is_Dummy and sweep.is_positive}
    swept = expression.xreplace({s: sweep for s, sweep in sweeps.items() if s not in plain})
    if (found := _as_quotient(swept, plain)) is None and swept.has(sp.exp):
        # exp(u) lies on the side of 1 on which u lies of 0.
        sides = {e: side for e in swept.atoms(sp.exp) if (side := sign_under(e.args[0], {}))}
        opened = {e: (1 + sp.Dummy(positive=True)) ** side for e, side in sides.items()}
        return _as_quotient(swept.xreplace(opened), plain) if opened else None
    return found


def _as_quotient(swept: sp.Expr, plain: set[sp.Symbol]) -> int | None:
    """The sign from those of the coefficients above and below. The symbols of `plain` are positive."""
    field = rational.Field([swept])
    top, bottom = field.quotient(swept)
    if top.is_zero():
        return 0
    positive = [g in plain or is_positive(g) for g in field.generators]
    if not all(known or g.is_real for g, known in zip(field.generators, positive, strict=True)):
        return None
    above, below = polynomial_sign(top, positive), polynomial_sign(bottom, positive)
    return above * below if above and below else None


def is_positive(generator: sp.Expr) -> bool:
    """Whether a generator, written in swept symbols, is shown to be positive."""
    if generator.is_Pow:
        return sign_under(generator.base, {}) == 1
    if isinstance(generator, sp.Min | sp.Max | sp.Piecewise):
        return _on_sight(generator, {}) == 1
    return bool(generator.is_positive)


def _on_sight(expression: sp.Expr, sweeps: dict[sp.Symbol, sp.Expr]) -> int | None:
    """The sign where it follows from the signs of the parts, which needs no multiplying out."""
    budget.spend("a proof of sign")
    if expression.is_Symbol or expression.is_number:
        value = sweeps.get(expression, expression)
        return 1 if value.is_positive else -1 if value.is_negative else 0 if value == 0 else None
    if expression.is_Add:
        signs = {_on_sight(term, sweeps) for term in expression.args} - {0}
        return signs.pop() if len(signs) == 1 else None
    if expression.is_Mul:
        product = 1
        for part in expression.args:
            if (found := sign_under(part, sweeps)) is None:
                return None
            product *= found
        return product
    if isinstance(expression, sp.Min | sp.Max | sp.Piecewise):
        pieces = [piece for piece, _ in expression.args] if expression.is_Piecewise else expression.args
        signs = {sign_under(piece, sweeps) for piece in pieces}
        decisive = {sp.Min: -1, sp.Max: 1}.get(expression.func)
        return decisive if decisive and decisive in signs else signs.pop() if len(signs) == 1 else None
    if expression.is_Pow and (base := sign_under(expression.base, sweeps)):
        if base == 1:
            return 1
        return (-1 if expression.exp % 2 else 1) if expression.exp.is_Integer else None
    return None


def _uniform(polynomial: rational.Polynomial, positive: list[bool]) -> int | None:
    signs = {c > 0 for c in polynomial.coeffs()}
    if len(signs) != 1:
        return None
    if free := [i for i, known in enumerate(positive) if not known]:
        powers = [[monomial[i] for i in free] for monomial in polynomial.monoms()]
        if any(k % 2 for row in powers for k in row) or all(any(row) for row in powers):
            return None
    return 1 if signs.pop() else -1


def polynomial_sign(polynomial: rational.Polynomial, positive: list[bool]) -> int | None:
    """The strict sign of a FLINT polynomial in real generators, of which those marked are positive."""
    if polynomial.is_zero():
        return 0
    if found := _uniform(polynomial, positive):
        return found
    # Polya's multiplier clears negative coefficients such as that of x^2 - x*y + y^2.
    if len(polynomial) <= 200:
        generators = zip(polynomial.context().gens(), positive, polynomial.degrees(), strict=False)
        total = sum((x for x, known, degree in generators if known and degree), polynomial * 0)
        for multiplier in () if total.is_zero() else (total, total + 1):
            if found := _uniform(rational.multiply(polynomial, multiplier), positive):
                return found
    return None


def with_shares(system: System) -> tuple[System, tuple[sp.Symbol, ...]]:
    """The system with the range (0, 1) for each undeclared share, and those shares.

    A parameter counts as a share when a rate has the factor 1 - p and its value does not say otherwise.
    Whatever is proved with the new ranges must state them as conditions.
    """
    sums = {node for rate in system.rates for node in rate.atoms(sp.Add) if len(node.args) == 2}
    shares = tuple(
        p.symbol
        for p in system.parameters
        if not p.range.declared
        and (1 - p.symbol in sums or p.symbol - 1 in sums)
        and system.values.get(p.symbol, 0) <= 1
    )
    unit = Range(high=sp.S.One, high_open=False, declared=True)
    parameters = tuple(replace(p, range=unit) if p.symbol in shares else p for p in system.parameters)
    return (replace(system, parameters=parameters) if shares else system), shares


def with_signs(expression: sp.Expr, system: System) -> sp.Expr:
    """With each min and max that the signs of its arguments settle, such as min(0, a), worked out."""
    signed = {
        s: sp.Dummy(nonnegative=True)
        for s in expression.free_symbols
        if s.name in system.quantities and system.quantities[s.name].range.low.is_nonnegative
    }
    return sp.S(sp.S(expression.xreplace(signed)).xreplace({dummy: s for s, dummy in signed.items()}))

"""A system with other values."""

import math
import numbers
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import sympy as sp

from compartmental.diagnostics import bad_request
from compartmental.language.checks import checked
from compartmental.language.compiler import parse_expression
from compartmental.language.syntax import canonical
from compartmental.system import System


def _exact(name: str, value: Any, system: System) -> sp.Expr:
    if isinstance(value, str):
        return parse_expression(value, system)
    if isinstance(value, sp.Expr):
        return sp.Rational(str(value)) if value.is_Float else value
    if isinstance(value, numbers.Rational):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return sp.Rational(repr(float(value)))
    raise bad_request(f"{value!r} cannot be the value of {name}", "Give a finite number or an expression.")


def members_named(system: System, given: str, any_case: bool = False) -> list[str]:
    """The quantity of this name, or the members of this group."""
    name = canonical(str(given)).replace(" ", "")
    if name in system.quantities:
        return [name]
    alike = [n for n in system.quantities if n.lower() == name.lower()]
    if members := [n for n in system.quantities if n.startswith(f"{name}[")] or alike * (
        any_case and len(alike) == 1
    ):
        return members
    close = alike or get_close_matches(name, system.quantities, n=1)
    remedy = (
        f"Did you mean `{close[0]}`?" if close else f"Choose from {', '.join([*system.quantities][:30])}."
    )
    raise bad_request(f"`{given}` is not a parameter, compartment or control", remedy)


def with_values(system: System, values: Mapping[str, Any]) -> System:
    """The bare name of a group sets all its members."""
    changes: dict[str, sp.Expr] = {}
    for given, value in values.items():
        changes |= dict.fromkeys(members_named(system, given), _exact(given, value, system))
    return checked(system.with_unchecked_values(changes))


def with_scenario(system: System, name: str) -> System:
    if chosen := [s for s in system.scenarios if s.name == name]:
        return with_values(system, {key: value for s in chosen for key, value in s.values})
    names = ", ".join(s.name for s in system.scenarios)
    raise bad_request(
        f"there is no scenario `{name}`", f"Choose from {names}." if names else "Add one to the file."
    )

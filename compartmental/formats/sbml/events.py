"""SBML's events as lines of `events:`. In the language, events that fall together act in turn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from compartmental.formats.sbml.mathml import unsupported
from compartmental.language.printer import format_expression


@dataclass(frozen=True)
class Triggered:
    when: sp.Basic | None
    """None for the start."""
    condition: sp.Basic
    actions: Mapping[sp.Symbol, sp.Expr]
    from_trigger_time: bool
    persistent: bool


def event_lines(
    events: Sequence[Triggered],
    definitions: Mapping[sp.Symbol, sp.Expr],
    constants: Mapping[sp.Symbol, sp.Basic],
) -> list[str]:
    """Events with one trigger that take their values from its time become one, so that none sees the others' work."""

    def expanded(expression: sp.Basic) -> sp.Basic:
        for _ in range(min(len(definitions), 100)):
            if not expression.free_symbols & definitions.keys():
                break
            expression = expression.xreplace(definitions)
        return expression

    together: dict[sp.Basic | None, list[Triggered]] = {}
    for event in sorted(events, key=lambda e: not e.from_trigger_time):
        moment = None if event.when is None else sp.S(expanded(event.when).xreplace(constants))
        together.setdefault(getattr(moment, "canonical", moment), []).append(event)
    lines = []
    for group in together.values():
        merged: dict[tuple[sp.Basic | None, int], dict[sp.Symbol, sp.Expr]] = {}
        for i, event in enumerate(group):
            key = event.when, -1 if event.from_trigger_time else i
            earlier = [name for other, actions in merged.items() if other != key for name in actions]
            stale = event.from_trigger_time and any(expanded(v).has(*earlier) for v in event.actions.values())
            written = [name for other in group if other is not event for name in other.actions]
            if stale or (not event.persistent and expanded(event.condition).has(*written)):
                raise unsupported("events that fire together and depend on each other")
            merged.setdefault(key, {}).update(event.actions)
        for (when, _), actions in merged.items():
            listed = ", ".join(f"{name} = {format_expression(value)}" for name, value in actions.items())
            lines.append(f"{'at 0' if when is None else f'when {format_expression(when)}'} : {listed}")
    return lines

"""A system as the elements of an SBML Level 3 model: a species a compartment, a reaction a flow."""

from typing import Any

import sympy as sp

from compartmental.diagnostics import bad_request
from compartmental.formats.naming import Identifiers
from compartmental.formats.sbml.document import NAMESPACE
from compartmental.formats.sbml.mathml import exact, write
from compartmental.language.printer import format_range
from compartmental.system import TIME, Event, Quantity, System

MOST_REPEATS = 1000


def sbml_fields(system: System) -> dict[str, Any]:
    """What the template needs. Controls are off."""
    system, names = system.uncontrolled, Identifiers()
    ids = {sp.Symbol(x): names.add(x) for x in (*system.quantities, *(d.name for d in system.definitions))}
    changed = {name for event in system.events for name, _ in event.assignments}

    def declared(quantity: Quantity) -> dict[str, Any]:
        value = quantity.value
        plain = value is not None and value.is_Number and exact(float(value)) == value
        return {
            "id": ids[quantity.symbol],
            "name": quantity.description,
            "value": repr(float(value or 0)) if plain else None,
            "start": None if plain or value is None else write(value, ids),
            "range": format_range(quantity.range) if quantity.range.declared else None,
            "constant": quantity.name not in changed,
        }

    def trigger(event: Event) -> list[tuple[sp.Basic, bool]]:
        times = event.times
        if event.period is not None:
            repeats = sp.nan if event.until is None else sp.floor((event.until - times[0]) / event.period)
            if not (repeats.is_Integer and repeats < MOST_REPEATS):
                remedy = "List the times, or give the period and both ends as numbers."
                raise bad_request("SBML export does not support repeating events", remedy)
            times = tuple(times[0] + k * event.period for k in range(repeats + 1))
        return (
            [(event.condition, True)] if event.condition is not None else [(TIME >= t, False) for t in times]
        )

    reactions = [
        {
            "id": names.add(flow.name or f"flow{number}"),
            "flow": flow,
            "source": flow.source and ids[sp.Symbol(flow.source)],
            "target": flow.target and ids[sp.Symbol(flow.target)],
            "modifiers": [
                ids[x] for x in system.states if flow.rate.has(x) and x.name not in (flow.source, flow.target)
            ],
            "rate": write(flow.rate, ids),
        }
        for number, flow in enumerate(system.flows, 1)
    ]
    return {
        "namespace": NAMESPACE,
        "title": system.title,
        "home": names.add("population"),
        "species": [*map(declared, system.compartments)],
        "parameters": [*map(declared, system.parameters)],
        "definitions": [
            (ids[sp.Symbol(d.name)], d.description, write(d.expression, ids)) for d in system.definitions
        ],
        "reactions": reactions,
        "events": [
            (
                write(test, ids),
                initial,
                [(ids[sp.Symbol(name)], write(v, ids)) for name, v in event.assignments],
            )
            for event in system.events
            for test, initial in trigger(event)
        ],
        "infected": ", ".join(ids[sp.Symbol(name)] for name in system.infected or ()),
        "new": ", ".join(
            str(r["id"]) for r, f in zip(reactions, system.flows, strict=True) if f.name in (system.new or ())
        ),
    }

"""An SBML model as `.model` text, in which each id means what it means in the SBML's mathematics."""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import sympy as sp

from compartmental.diagnostics import bad_request
from compartmental.formats.sbml.document import annotation, open_model
from compartmental.formats.sbml.events import Triggered, event_lines
from compartmental.formats.sbml.mathml import MathReader, exact, number, truth, unsupported
from compartmental.language.printer import format_expression
from compartmental.naming import fresh
from compartmental.system import TIME

_KEYWORDS = {"t", "if", "then", "else", "and", "or", "not"}
"""Ids that the language cannot take as names. They get an underscore."""


def sbml_text(path: Path, xml: str | None = None) -> str:
    document, model = open_model(path, xml)  # The document owns the model's memory.
    try:
        return _Translation(model).text()
    finally:
        del document


def _quoted(text: str) -> str:
    return '"' + " ".join(text.replace('"', "'").replace("\\", "/").split()) + '"'


class _Translation:
    def __init__(self, model: Any) -> None:
        self.model = model
        self.reader = MathReader({f.getId(): f for f in model.getListOfFunctionDefinitions()})
        self.reactions = list(model.getListOfReactions())
        references = [s for r in self.reactions for s in (*r.getListOfReactants(), *r.getListOfProducts())]
        self.species = {s.getId(): s for s in model.getListOfSpecies()}
        holders = [*model.getListOfCompartments(), *self.species.values(), *model.getListOfParameters()]
        holders += [s for s in references if s.isSetId() and model.getLevel() > 2]
        self.holders = {element.getId(): element for element in holders}
        ids = [*self.holders, *(r.getId() for r in self.reactions)]
        self.taken = {*ids, *_KEYWORDS}
        self.symbols = {key: fresh(key, self.taken) if key in _KEYWORDS else sp.Symbol(key) for key in ids}
        self.assigned = self._by_variable(r for r in model.getListOfRules() if r.isAssignment())
        self.ruled = self._by_variable(r for r in model.getListOfRules() if r.isRate())
        self.starts = {a.getSymbol(): self._math(a) for a in model.getListOfInitialAssignments()}
        self.changed = {
            a.getVariable() for e in model.getListOfEvents() for a in e.getListOfEventAssignments()
        }
        if stray := {*self.assigned, *self.ruled, *self.starts, *self.changed} - {*self.holders}:
            raise unsupported(f"an assignment to the undeclared name {min(stray)}")
        self.values: dict[sp.Symbol, tuple[sp.Expr | None, Any]] = {}
        self.definitions: dict[sp.Symbol, tuple[sp.Expr, Any]] = {}
        self.stored: dict[str, tuple[sp.Symbol, sp.Expr]] = {}
        """For each id, the name that holds it and the factor from the id's value to that name's."""
        for key, element in self.holders.items():
            self._declare(key, element)

    def _math(self, element: Any, local: dict[str, sp.Symbol] | None = None) -> sp.Expr:
        value = number(self.reader.read(element.getMath(), {**self.symbols, **(local or {})}))
        # Where the model has its own pi, the language has no name for the constant.
        return value.xreplace({sp.pi: exact(math.pi)}) if "pi" in self.symbols else value

    def _by_variable(self, rules: Any) -> dict[str, sp.Expr]:
        return {rule.getVariable(): self._math(rule) for rule in rules}

    def _size(self, key: str) -> sp.Expr:
        """The amount of a species, for each unit of its symbol."""
        species = self.species.get(key)
        if species is None or species.getHasOnlySubstanceUnits():
            return sp.S.One
        if self.holders[species.getCompartment()].getSpatialDimensionsAsDouble() == 0:
            return sp.S.One
        return self.symbols[species.getCompartment()]

    def _start(self, key: str, element: Any) -> sp.Expr | None:
        if key in self.starts:
            return self.starts[key]
        if key in self.species:
            if element.isSetInitialAmount():
                return exact(element.getInitialAmount()) / self._size(key)
            size = self.symbols[element.getCompartment()] / self._size(key)
            return (
                exact(element.getInitialConcentration()) * size
                if element.isSetInitialConcentration()
                else None
            )
        field = {"compartment": "Size", "parameter": "Value"}.get(element.getElementName(), "Stoichiometry")
        return exact(getattr(element, f"get{field}")()) if getattr(element, f"isSet{field}")() else None

    def _declare(self, key: str, element: Any) -> None:
        symbol, size = self.symbols[key], self._size(key)
        if key in self.assigned:
            self.definitions[symbol] = self.assigned[key], element
            return
        start, home = self._start(key, element), element.getCompartment() if size != 1 else None
        self.stored[key] = symbol, sp.S.One
        if key in self.ruled and home in self.changed:
            raise unsupported("an event that resizes the compartment of a concentration with a rate rule")
        if key not in self.ruled and home in {*self.assigned, *self.ruled, *self.changed}:
            # Where the size varies it is the amount that reactions change and that otherwise stays.
            amount = fresh(f"{key}_amount", self.taken)
            self.definitions[symbol] = amount / size, element
            self.stored[key] = amount, size
        name, factor = self.stored[key]
        self.values[name] = None if start is None else start * factor, element

    def _rate(self, reaction: Any) -> sp.Expr:
        law = reaction.getKineticLaw()
        if law is None:
            raise unsupported(f"the reaction {reaction.getId()} without a kinetic law")
        local = {}
        for parameter in (
            law.getListOfLocalParameters() if self.model.getLevel() > 2 else law.getListOfParameters()
        ):
            local[parameter.getId()] = symbol = fresh(f"{reaction.getId()}_{parameter.getId()}", self.taken)
            self.values[symbol] = exact(parameter.getValue()) if parameter.isSetValue() else None, parameter
        return self._math(law, local)

    def _changes(self, reaction: Any) -> dict[sp.Symbol, sp.Expr]:
        """How far one unit of the reaction moves each state."""
        changes: dict[sp.Symbol, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        for sign, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
            for reference in references:
                species = self.species[key := reference.getSpecies()]
                if species.getBoundaryCondition() or species.getConstant():
                    continue
                if key in self.assigned or key in self.ruled:
                    raise unsupported(f"both a rule and a reaction for {key}")
                if reference.isSetStoichiometryMath():
                    count = self._math(reference.getStoichiometryMath())
                elif reference.getId() in self.holders:
                    count = self.symbols[reference.getId()]
                else:
                    count = exact(reference.getStoichiometry())
                if conversion := species.getConversionFactor() or self.model.getConversionFactor():
                    count *= self.symbols[conversion]
                name, factor = self.stored[key]
                changes[name] += sign * count * factor / self._size(key)
        return {name: change for name, change in changes.items() if change != 0}

    def _dynamics(self) -> tuple[list[sp.Symbol], list[str], list[str]]:
        """The states, the flows and the equations."""
        parts = [(r, self._rate(r), self._changes(r)) for r in self.reactions]
        slopes = {self.stored[key][0]: slope for key, slope in self.ruled.items()}
        formulas = [
            *(rate for _, rate, _ in parts),
            *self.assigned.values(),
            *slopes.values(),
            *self.starts.values(),
        ]
        mentioned = {s for formula in formulas for s in formula.free_symbols}
        as_flows = _are_flows([(rate, changes) for _, rate, changes in parts])
        flows, reacting = [], set()
        self.rates = dict(slopes)
        for reaction, rate, changes in parts:
            symbol, sizes = self.symbols[reaction.getId()], [_unsigned(c) for c in changes.values()]
            reacting |= {*changes}
            self.rates |= {name: self.rates.get(name, 0) + change * rate for name, change in changes.items()}
            # The flow may carry the reaction's id only where the two have the same value.
            same = as_flows and sizes and symbol not in mentioned and not self.model.getNumEvents()
            same = same and self._is_one(sizes[0])
            if not same:
                self.definitions[symbol] = rate, reaction
            if as_flows and changes:
                ends = {change.could_extract_minus_sign(): name for name, change in changes.items()}
                label = f"   as {symbol}" if same else ""
                flows.append(
                    f"{ends.get(True, '')} -> {ends.get(False, '')} : {format_expression(rate * sizes[0])}{label}"
                )
                continue
            for name, change in changes.items():
                slopes[name] = slopes.get(name, 0) + change * rate
        free = {
            self.stored[k][0] for k, s in self.species.items() if k in self.stored and not s.getConstant()
        }
        states = [name for name in self.values if name in {*slopes, *reacting, *free}]
        if not states:
            states = [fresh("clock", self.taken)]  # The language needs a state.
            self.values[states[0]], slopes[states[0]] = (sp.S.Zero, None), sp.S.One
        slopes |= {
            name: sp.S.Zero for name in states if name not in slopes and not (as_flows and name in reacting)
        }
        return states, flows, [f"{name}' = {format_expression(slope)}" for name, slope in slopes.items()]

    def _is_one(self, size: sp.Expr) -> bool:
        return size.xreplace({s: self.values[s][0] or s for s in size.free_symbols if s in self.values}) == 1

    def _events(self) -> list[str]:
        triggered: list[Triggered] = []
        rates = {f"rateOf({name})": rate for name, rate in self.rates.items()}
        for event in self.model.getListOfEvents():
            if event.isSetDelay() and self._math(event.getDelay()) != 0:
                raise unsupported("an event with a delay")
            if (trigger := event.getTrigger()) is None:
                continue
            condition = truth(self.reader.read(trigger.getMath(), self.symbols | rates))
            values = {a.getVariable(): self._math(a) for a in event.getListOfEventAssignments()}
            if any(key not in self.stored for key in values):
                raise unsupported("both a rule and an event for one name")
            if any(self.stored[key][1].has(*(self.symbols[k] for k in values)) for key in values):
                raise unsupported("an event that sets both a concentration and the size of its compartment")
            actions = {self.stored[k][0]: v * self.stored[k][1] for k, v in values.items()}
            manner = event.getUseValuesFromTriggerTime(), trigger.getPersistent()
            if actions and not trigger.getInitialValue() and self._at_start(condition) is not sp.false:
                if self._at_start(condition) is not sp.true:
                    raise unsupported("an event whose trigger cannot be evaluated at the start")
                triggered.append(Triggered(None, condition, actions, *manner))
            if actions and condition not in (sp.true, sp.false):
                triggered.append(Triggered(condition, condition, actions, *manner))
        changed = {name for event in triggered for name in event.actions} | {*self.rates}
        constants = {s: self._at_start(s) for s in self.values if s not in changed}
        return event_lines(triggered, {s: value for s, (value, _) in self.definitions.items()}, constants)

    def _at_start(self, expression: sp.Basic) -> sp.Basic:
        known = {s: v for s, (v, _) in {**self.values, **self.definitions}.items() if v is not None}
        for _ in range(min(len(known), 100) + 1):
            expression = expression.xreplace({**known, TIME: sp.S.Zero})
        return expression

    def _line(self, name: sp.Symbol, value: sp.Expr | None, element: Any, ranged: bool) -> str:
        line = name.name
        if value is not None:
            line += f" = {format_expression(value.xreplace({TIME: sp.S.Zero}) if ranged else value)}"
        if ranged and (stated := annotation(element).get("range")):
            line += f" in {stated}"
        elif ranged and value is not None and self._at_start(value).is_negative:
            line += " in (-inf, inf)"
        description = element.getName() if element is not None else ""
        return f"{line}   {_quoted(description)}" if description not in ("", name.name) else line

    def text(self) -> str:
        try:
            states, flows, equations = self._dynamics()
            events = self._events()
        except KeyError as error:
            raise bad_request(
                f"the SBML model refers to {error}, which it lacks", "Validate the file."
            ) from None
        declared = {name: self._line(name, *entry, ranged=True) for name, entry in self.values.items()}
        sections = {
            "compartments": [declared[name] for name in states],
            "parameters": [line for name, line in declared.items() if name not in states],
            "definitions": [
                self._line(name, *entry, ranged=False) for name, entry in self.definitions.items()
            ],
            "flows": flows,
            "equations": equations,
            "events": events,
        }
        blocks = [f"model {_quoted(self.model.getName() or self.model.getId())}"]
        blocks += [
            f"{title}:\n" + "\n".join(f"  {s}" for s in lines) for title, lines in sections.items() if lines
        ]
        blocks += [
            f"{key}: {names}" for key, names in annotation(self.model).items() if key in ("infected", "new")
        ]
        return "\n\n".join(blocks) + "\n"


def _unsigned(change: sp.Expr) -> sp.Expr:
    return -change if change.could_extract_minus_sign() else change


def _are_flows(reactions: list[tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]]) -> bool:
    """Whether each reaction moves people one way between two places, and none is half of such a move."""
    halves: dict[bool, set[sp.Expr]] = {True: set(), False: set()}
    for rate, changes in reactions:
        if len(changes) > 2 or (len(changes) == 2 and sum(changes.values()) != 0):
            return False
        sums = [factor for factor in sp.Mul.make_args(rate) if factor.is_Add]
        if rate.could_extract_minus_sign() or any(
            term.could_extract_minus_sign() and term.has(*changes) for s in sums for term in s.args
        ):
            return False
        if len(changes) == 1:
            [change] = changes.values()
            if len(rate.free_symbols) > 1:
                halves[change.could_extract_minus_sign()].add(rate * _unsigned(change))
    transfers = any(len(changes) == 2 for _, changes in reactions)
    return transfers and not halves[True] & halves[False]

"""The lines of `claims:` as records. They are read only when they are checked or judged."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import sympy as sp
from lark import Token, Tree

from compartmental.diagnostics import Diagnostic, ModelError
from compartmental.language.expressions import Bound, SystemReader, bare
from compartmental.language.syntax import Statement, canonical, parse_statement
from compartmental.naming import declared_names, step_symbol
from compartmental.system import System

FUNCTIONS = dict.fromkeys(("star", "free", "rate", "next", "law", "det", "trace", "compound"), 1)
FUNCTIONS |= dict.fromkeys(("J", "diff", "index", "at", "coefficient"), 2)
FUNCTIONS |= dict.fromkeys(("jacobian", "next_jacobian", "F", "V"), 0)
"""With the number of arguments; 0 is any number."""
_EXACT = ("index", "diff", "rate", "J", "det", "trace", "coefficient")
RESULTS = ("R0", "hamiltonian", "equilibria")
"""Names for results, where the model has no such name of its own."""


@dataclass(frozen=True)
class Relation:
    sign: str
    left: sp.Basic
    right: sp.Basic
    unit: sp.Expr | None = None
    """The last printed digit's unit, where the right side is one number."""


@dataclass(frozen=True)
class Claim:
    kind: str
    """relations, lyapunov, invariant, equilibrium, exists, stable, unstable, globally or discretely."""
    text: str
    label: str
    line: int
    subject: Any = None
    """An expression, a state, or the word endemic or disease_free."""
    relations: tuple[Relation, ...] = ()
    conditions: tuple[Relation, ...] = ()
    only_then: bool = False
    settings: tuple[tuple[sp.Symbol, sp.Expr], ...] = ()
    scenario: str | None = None
    units: tuple[sp.Expr, ...] = ()
    """Where the subject is a state of printed numbers, the unit of each one's last digit."""


def result(name: str) -> sp.Expr:
    return sp.Function(name)()


def read_claims(system: System) -> tuple[Claim, ...]:
    """Raises `ModelError` with every fault."""
    if not system.claims:
        return ()
    reader, claims, faults = _ClaimReader(system.written_out), list[Claim](), list[Diagnostic]()
    for passage in system.claims:
        try:
            tree = parse_statement("claim", list(passage.source), passage.file, passage.line, passage.skip)
            reader.statement = Statement("claims", tree, passage.file, passage.line, passage.source)
            claims += reader.claim(tree, passage.text)
        except ModelError as error:
            faults += error.diagnostics
    if faults:
        raise ModelError(*faults[:20])
    return tuple(claims)


class _ClaimReader(SystemReader):
    functions = FUNCTIONS

    def __init__(self, system: System) -> None:
        declared = declared_names(system)
        super().__init__(
            system, declared | {step_symbol(system).name, *RESULTS, *(f"lambda_{x}" for x in system.names)}
        )
        self.system, self.indices = system, {name: list(members) for name, members in system.indices}
        self.meanings: dict[str, Any] = {name: result(name) for name in RESULTS if name not in declared}

    def _symbol(self, node: Tree, bound: Bound) -> sp.Expr:
        return self.meanings[bare(node)] if bare(node) in self.meanings else super()._symbol(node, bound)

    def claim(self, tree: Any, text: str) -> Iterator[Claim]:
        if tree.data == "let":
            name, value = canonical(tree.children[0]), self.expression(tree.children[1], {})
            if name in self.names - self.meanings.keys():
                raise self.fault(
                    "E202", f"`{name}` is declared twice", "Choose another name.", tree.children[0]
                )
            if sum(1 for _ in zip(sp.preorder_traversal(value), range(20_000), strict=False)) == 20_000:
                raise self.fault(
                    "E103", f"`{name}` is too large when written out", "Shorten the chain of names."
                )
            self.names.add(name)
            self.meanings[name] = value
            return
        assertion, proviso, where, scenario, label = tree.children
        if scenario and str(scenario) not in (known := [s.name for s in self.system.scenarios]):
            remedy = f"Choose from {', '.join(known)}." if known else "Add it to the file."
            raise self.fault("E201", f"there is no scenario `{scenario}`", remedy, scenario)
        pairs = zip(where.children[::2], where.children[1::2], strict=True) if where else ()
        claim = Claim(
            str(assertion.data),
            text[: text.rindex(label)].strip() if label else text,
            label[1:-1] if label else "",
            self.statement.line,
            conditions=self._relations(proviso.children[0]) if proviso else (),
            only_then=bool(proviso and proviso.data == "iff"),
            settings=tuple((self._settable(name), self.expression(value, {})) for name, value in pairs),
            scenario=scenario and str(scenario),
        )
        part = assertion.children[0]
        if claim.only_then and claim.kind in ("lyapunov", "invariant", "equilibrium"):
            raise self.fault("E101", "`iff` cannot follow this claim", "Write `if`.", proviso)
        if claim.kind in ("relations", "invariant"):
            yield replace(
                claim, relations=self._relations(assertion if claim.kind == "relations" else part, True)
            )
        else:
            subject = self.expression(part, {}) if claim.kind == "lyapunov" else self._state(part)
            printed = part.data == "list" and all(number.data == "number" for number in part.children)
            units = tuple(_unit(number) or sp.S.Zero for number in part.children) if printed else ()
            yield replace(claim, subject=subject, units=units)

    def _settable(self, node: Any) -> sp.Symbol:
        if (name := self.name(node, {})) not in {*self.system.quantities, step_symbol(self.system).name}:
            raise self.fault(
                "E204", f"`{name}` cannot be set", "Name a compartment, parameter or control.", node
            )
        return sp.Symbol(name)

    def _state(self, node: Any) -> Any:
        if bare(node) in ("endemic", "disease_free"):
            return bare(node)
        if node.data != "list" or len(node.children) != len(self.system.names):
            remedy = (
                f"Write endemic, disease_free, or a list of values for {', '.join(self.system.names[:12])}."
            )
            raise self.fault("E301", "this is not a state", remedy, node)
        return sp.Tuple(*(self.expression(part, {}) for part in node.children))

    def _side(self, node: Any) -> Any:
        return sp.Tuple(*map(self._side, node.children)) if node.data == "list" else self.expression(node, {})

    def _relations(self, node: Any, asserted: bool = False) -> tuple[Relation, ...]:
        found = []
        for relation in node.children:
            parts = relation.children
            for left, sign, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
                sign = "=" if sign == "==" else str(sign)
                if sign == "=" and _unit(left) and not _unit(right):
                    left, right = right, left
                # `R0 = ...` is about the reproduction number even in a model that has a name R0.
                first = result("R0") if asserted and sign == "=" and bare(left) == "R0" else self._side(left)
                unit = _unit(right) if sign == "=" else None
                # A whole number for a derivative, such as the index 1, is meant exactly.
                if unit == 1 and any(f.func.__name__ in _EXACT for f in first.atoms(sp.Function)):
                    unit = None
                found.append(Relation(sign, first, self._side(right), unit))
        return tuple(found)


def _unit(node: Any) -> sp.Expr | None:
    node = node.children[1] if node.data == "signed" else node
    if node.data != "number" or not isinstance(token := node.children[0], Token) or not Decimal(token):
        return None
    return sp.Integer(10) ** max(-4000, min(4000, int(Decimal(token).as_tuple().exponent)))


def substituted(relation: Relation, values: Mapping[sp.Symbol, sp.Expr]) -> Relation:
    return replace(
        relation, left=sp.S(relation.left.xreplace(values)), right=sp.S(relation.right.xreplace(values))
    )

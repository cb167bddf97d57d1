"""From LaTeX to a draft: the first system of equations, the definitions that it needs, and its values."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from compartmental.diagnostics import Diagnostic, ModelError, Span
from compartmental.formats.importing import formulas
from compartmental.formats.importing.draft import Draft, Entry, Restored, Translation, refusal, restored
from compartmental.formats.importing.formulas import Rank, Unreadable
from compartmental.formats.importing.latex.choice import Differential, differential_equations, systems
from compartmental.formats.importing.latex.displays import displays
from compartmental.formats.importing.latex.meaning import Meaning, TexFunction
from compartmental.formats.importing.latex.plain import plain
from compartmental.formats.importing.latex.source import Expansion, Tokens, tokenised
from compartmental.formats.importing.latex.statements import Equality, equalities, other_derivative
from compartmental.formats.importing.latex.symbols import Speller, name_of, single_word, split, tree_of
from compartmental.formats.importing.latex.values import TableRow, table_rows

MOST_EQUALITIES = 5000
_NUMBER_ALONE = re.compile(r"([-+*/^(){} 0-9.]|\\frac|(?<=[0-9])[eE](?=[-+]))+")
_EQUATION_NUMBER = re.compile(r"(?<=[^-+*/ ]) \( [1-9][0-9]?(\.[0-9]+)? ?[a-z]? \)$")


@dataclass(frozen=True)
class _Head:
    """A left side: a name, with the arguments that follow it."""

    name: str
    arguments: tuple[str, ...]


def read_latex(path: Path, text: str) -> Translation:
    draft = Draft(path.stem)
    tokens = Expansion(path, draft).of(text.rstrip("\x1a"), str(path))
    whole_document = any(token.text in (r"\begin{document}", r"\section") for token in tokens)
    found: list[Equality] = []
    for display in displays(tokens):
        found += (
            equalities(display)
            if any(token.text in ("=", r"\equiv", r"\coloneqq") for token in display.tokens)
            else ()
        )
    if len(found) > MOST_EQUALITIES:
        raise refusal(f"{path} has more than {MOST_EQUALITIES} equations", "Keep only the model in it.", None)
    system = _first_system(found, whole_document, draft, path)
    reader = _PaperReader(draft, system, found, whole_document)
    reader.read(tokens, re.sub(r"\r\n?", "\n", text))
    return draft.compiled(str(path))


def _first_system(
    found: list[Equality], whole_document: bool, draft: Draft, path: Path
) -> list[Differential]:
    """The first of several equations, where there is such: a lone one in an introduction is seldom the model."""
    candidates = list(systems(differential_equations(found), whole_document))
    system = next((s for s in candidates if len(s) > 1), candidates[0] if candidates else [])
    within, taken = {id(equality.display) for equality, _ in system}, {id(equality) for equality, _ in system}
    for equality in found:
        first = (
            not system
            or equality.span.file == system[0][0].span.file
            and equality.span.line < system[0][0].span.line
        )
        if id(equality) not in taken and (id(equality.display) in within or not whole_document or first):
            kind = (
                other_derivative(f"{equality.left} = {equality.right}")
                if "d" in equality.left.lower() or "@prime @prime" in equality.left
                else None
            )
            if kind and system and whole_document and id(equality.display) not in within:
                draft.note(f"an equation with {kind} is left out", "", equality.span)
            elif kind and not any(equality is other for candidate in candidates for other, _ in candidate):
                raise refusal(f"{kind} is not read from LaTeX", "Write it as dX/dt = ...", equality.span)
    if not system:
        message = f"no differential equation was found in {path}"
        remedy = r"Write each as \frac{dS}{dt} = ..., \dot{S} = ... or S' = ..."
        raise ModelError(Diagnostic("E902", message, remedy), *draft.notes.values())
    if others := [str(other[0][0].span.line) for other in candidates if other is not system]:
        message = f"the system that starts here is read; further equations, from line {', '.join(others[:8])}, are not"
        draft.note(message, "For another system, import a file with that alone.", system[0][0].span)
    return system


class _PaperReader:
    def __init__(
        self, draft: Draft, system: list[Differential], found: list[Equality], whole_document: bool
    ) -> None:
        self._draft, self._system, self._whole_document = draft, system, whole_document
        self._displays = {id(equality.display) for equality, _ in system}
        derivatives = {id(equality) for equality, _ in differential_equations(found)}
        self._others = [equality for equality in found if id(equality) not in derivatives]
        beside = [*(equality for equality, _ in system), *filter(self._is_beside, self._others)]
        self._speller = Speller(" ".join(f"{equality.left} {equality.right}" for equality in beside))
        self._faults: list[Diagnostic] = []
        self._span: Span | None = None
        self._candidates: dict[str, list[tuple[_Head, Equality]]] = {}

    def _is_beside(self, equality: Equality) -> bool:
        """Whether it was plainly given as a part of the model."""
        return not self._whole_document or id(equality.display) in self._displays

    def _note(self, message: str, remedy: str = "") -> None:
        self._draft.note(message, remedy, self._span)

    @contextmanager
    def _at(self, span: Span) -> Iterator[None]:
        """A fault costs only its own equation, so that all are found."""
        self._span = span
        try:
            yield
        except Unreadable as error:
            if all(error.message != fault.message for fault in self._faults):
                self._faults.append(Diagnostic("E902", error.message, error.remedy, span))

    def _stop_at_faults(self) -> None:
        if self._faults:
            raise ModelError(*self._faults[:20])

    def _head(self, left: str, learn: bool = False) -> _Head | None:
        """With `learn`, several letters or a raised one are from now on taken for a name."""
        run = tree_of(left)
        if run.data != "run":
            return None
        if learn:
            self._speller.labels |= {single_word(p.children[0]) for p in run.find_data("power")} - {""}
        name, *rest = self._speller.factors(run, whole_words=True)
        if (
            name.kind != "name"
            or name.powers
            or len(rest) > 1
            or not all(f.is_bracket and not f.powers for f in rest)
        ):
            return None
        if (
            learn
            and len(split(name.base, ())) > 1
            and f"{name.base} " in f"{left} "
            and f"\\{name.base}" not in left
        ):
            self._speller.long_names.add(name.base)
        arguments = (self._argument(part) for bracket in rest for part in bracket.base.children)
        return _Head(name_of(name), tuple(arguments))

    def _argument(self, node: Any) -> str:
        factors = self._speller.factors(node, whole_words=True) if node.data == "run" else []
        if len(factors) != 1 or factors[0].kind not in ("name", "number") or factors[0].powers:
            raise Unreadable("the left side has a formula for an argument", "Write it as S or S(t).")
        return name_of(factors[0])

    def _head_if_any(self, left: str, learn: bool = False) -> _Head | None:
        with suppress(Unreadable):
            return self._head(left, learn)
        return None

    def read(self, tokens: Tokens, text: str) -> None:
        time = self._time()
        states = self._states(time)
        for equality in self._others:
            head = self._head_if_any(
                equality.left, learn=self._is_beside(equality) and "^" not in equality.left
            )
            if head:
                self._candidates.setdefault(head.name, []).append((head, equality))
            elif self._is_beside(equality):
                self._draft.note("this line defines no name, and is left out", "", equality.span)
        states = self._without_totals(states)
        self._meaning = meaning = Meaning(self._speller, set(states), time, self._note)
        kept = {head.name: r for r in restored(text) if (head := self._head_if_any(_plain_text(r.symbol)))}
        rows = list(table_rows(tokens, lambda cell: self._tabulated(cell) is not None))
        tabulated = {found[0] for row in rows if row.value and (found := self._tabulated(row.symbol))}
        meaning.constants = {
            name for name, r in kept.items() if r.kind in ("parameter", "control")
        } | tabulated
        definitions = self._definitions(states, time, tabulated)

        draft = self._draft
        for name, (equality, of) in states.items():
            with self._at(equality.span):
                value = self._right_side(equality)
                draft.equations[name] = Entry(
                    (formulas.negated(value) if of.negative else value).text, equality.span
                )
        self._define_what_is_used(definitions)
        self._stop_at_faults()
        for entry in (*draft.equations.values(), *draft.definitions.values()):
            entry.value = meaning.finished(entry.value or "")
        draft.compartments = {name: Entry() for name in states}
        draft.parameters = {
            name: Entry() for name in meaning.used if name not in states and name not in draft.definitions
        }
        self._values_from_tables(rows)
        self._values_from_equalities()
        for name, declaration in kept.items():
            self._restore(name, declaration)
        self._note_assumptions(kept.keys())

    def _time(self) -> str:
        times = {of.time.strip("\\") for _, of in self._system} - {"t"}
        if len(times) > 1 or times and any(of.time == "t" and "frac" in e.left for e, of in self._system):
            raise refusal(
                "the derivatives are not all in one variable", "Use t in each.", self._system[0][0].span
            )
        for time in times:
            self._draft.note(f"{time} is the time, and is written t", "", self._system[0][0].span)
        return times.pop() if times else "t"

    def _states(self, time: str) -> dict[str, Differential]:
        states: dict[str, Differential] = {}
        for equality, of in self._system:
            with self._at(equality.span):
                head = self._head(of.name, learn=True)
                if head is None or head.arguments not in ((), (time,)):
                    raise Unreadable(
                        "this is not the derivative of one variable in time", "Write it as dX/dt = ..."
                    )
                if head.name in states:
                    raise Unreadable(f"{head.name} has two equations", "Keep one.")
                states[head.name] = equality, of
        self._stop_at_faults()
        return states

    def _without_totals(self, states: dict[str, Differential]) -> dict[str, Differential]:
        """dN/dt beside N = S + I + R only follows from the other equations."""
        for name in list(states):
            for head, equality in self._candidates.get(name, ()):
                terms = [self._head_if_any(term) for term in equality.right.split(" + ")]
                if (
                    head.arguments != ("0",)
                    and len(terms) > 1
                    and all(t and t.name in states.keys() - {name} for t in terms)
                ):
                    self._draft.note(
                        f"{name} is defined as a total, so its own equation is left out",
                        "",
                        states.pop(name)[0].span,
                    )
                    break
        return states

    def _definitions(
        self, states: dict[str, Differential], time: str, tabulated: set[str]
    ) -> dict[str, Equality]:
        """For each name, its formula beside the system; or else the nearest in the system's section or before."""
        chosen, home = {}, self._system[0][0].display
        for name, candidates in self._candidates.items():
            usable = [
                (head, equality)
                for head, equality in candidates
                if not any(argument[0].isdecimal() for argument in head.arguments)
                and not _NUMBER_ALONE.fullmatch(equality.right)
                and (
                    self._is_beside(equality)
                    or equality.display.section <= home.section
                    and name not in tabulated
                )
            ]
            if name in states or name == time or not usable:
                continue
            head, equality = min(
                usable,
                key=lambda pair: (not self._is_beside(pair[1]), abs(pair[1].display.prose - home.prose)),
            )
            if any(other.right != equality.right and self._is_beside(other) for _, other in usable):
                self._faults.append(
                    Diagnostic("E902", f"{name} is defined in two ways", "Keep one.", equality.span)
                )
            if head.arguments:
                self._meaning.functions[name] = TexFunction(head.arguments, equality.right)
            if all(
                argument in states or argument == time or argument in self._candidates
                for argument in head.arguments
            ):
                self._meaning.defined.add(name)
                chosen[name] = equality
        return chosen

    def _define_what_is_used(self, definitions: dict[str, Equality]) -> None:
        """Those beside the system are kept even if nothing uses them, as outputs."""
        waiting, written = dict(definitions), dict[str, Entry]()
        while name := next(
            (n for n, e in waiting.items() if n in self._meaning.used or self._is_beside(e)), None
        ):
            equality = waiting.pop(name)
            with self._at(equality.span):
                written[name] = Entry(self._right_side(equality).text, equality.span)
                if not self._is_beside(equality):
                    formula = self._meaning.finished(written[name].value or "")
                    self._note(
                        f"{name} = {formula[:80]} is taken from this line",
                        "If it is no definition, remove it.",
                    )
        self._draft.definitions = {name: written[name] for name in definitions if name in written}

    def _right_side(self, equality: Equality) -> formulas.Written:
        if equality.doubt and self._is_beside(equality):
            remedy = "Join it to the equation with a sign, or remove it."
            raise Unreadable(
                f"cannot tell whether `{equality.doubt[:40]}` is a part of this equation", remedy
            )
        if equality.chained:
            self._note("of several equal signs in a row, the first is read")
        right = equality.right
        if number := _EQUATION_NUMBER.search(right):
            self._note(f"{number[0].replace(' ', '')} is read as the number of the equation")
            right = right[: number.start()]
        for word in re.findall(r'(?<![\\\w"@])[A-Za-z][A-Za-z0-9]+', right):
            parts = split(word, self._speller.long_names)
            if (
                len(parts) > 1
                and re.search(r"[a-z]{3}|[0-9]", word)
                and word not in ("exp", "log", "sin", "cos", "tanh", "min", "max")
            ):
                self._note(
                    f"{word} is read as {'*'.join(parts)}", rf"If it is one name, write \mathrm{{{word}}}."
                )
            elif any(
                set(split(part, ())) <= self._draft.equations.keys() | {*self._candidates}
                for part in parts
                if part in self._speller.long_names
            ):
                self._note(f"{word} is read as {'*'.join(parts)}, as the left sides spell their names")
        value = self._meaning.text(right)
        return formulas.Written(value.within(Rank.SUM), value.rank)

    def _tabulated(self, cell: str) -> tuple[str, bool] | None:
        """The name that a cell of a table gives a value for, and whether that value is its reciprocal."""
        inverse = (
            re.fullmatch(r"1 / (.+)|\\frac \{ 1 \} \{ (.+) \}|(.+) \^ \{ - 1 \}", cell)
            if len(cell) < 80
            else None
        )
        head = (
            self._head_if_any(inverse[inverse.lastindex or 0] if inverse else cell)
            if len(cell) < 80
            else None
        )
        if head is None or head.arguments not in ((), ("0",), ("t",)):
            return None
        is_word = re.fullmatch(r'"?[A-Za-z]{3,}"?', cell) and head.name not in self._speller.long_names
        return None if is_word else (head.name, bool(inverse))

    def _number(self, text: str) -> str | None:
        with suppress(Unreadable):
            return Meaning(self._speller, set(), "t", self._note).text(text).text
        return None

    def _values_from_tables(self, rows: list[TableRow]) -> None:
        draft = self._draft
        for row in rows:
            name, inverse = self._tabulated(row.symbol) or ("", False)
            self._span = row.span
            entry = (
                draft.parameters.get(name)
                or draft.compartments.get(name)
                or draft.compartments.get(name.removesuffix("_0"))
            )
            if entry is None:
                continue
            entry.description = entry.description or ("" if inverse else row.description)
            if (value := row.value and self._number(row.value)) is None:
                if re.search("[0-9]", row.printed) and not entry.value:
                    self._note(f"{name} is left without a value: `{row.printed[:40]}` is not one number")
                continue
            value = f"1/({value})" if inverse else value
            if entry.value not in (None, value) or row.choice:
                self._note(f"{name} has several values, of which the first is taken")
            entry.value, entry.span = entry.value or value, entry.span or row.span
            self._note(
                "values are taken from this table as they are printed",
                "Check that they share one unit of time.",
            )

    def _values_from_equalities(self) -> None:
        """Away from the system, a value is taken only if it is the only one, and no special case such as mu = 0."""
        draft = self._draft
        for name, entry in (*draft.compartments.items(), *draft.parameters.items()):
            is_state = name in draft.compartments
            given = [e for head, e in self._candidates.get(name, ()) if head.arguments == ("0",) * is_state]
            given += [
                e
                for _, e in self._candidates.get(f"{name}_0", ())
                if is_state and any(g.right == e.left for g in given)
            ]
            given = [equality for equality in given if _NUMBER_ALONE.fullmatch(equality.right)]
            given = [*filter(self._is_beside, given)] or given
            if entry.value or not given:
                continue
            self._span, value = given[0].span, self._number(given[0].right)
            if len({equality.right for equality in given}) > 1 or given[0].doubt:
                self._note(f"{name} is left without a value, since the text does not give it just one")
            elif self._is_beside(given[0]) or is_state or value != "0":
                entry.value, entry.span = value, given[0].span
                if not self._is_beside(given[0]):
                    self._note(f"the value {name} = {value} is taken from this line")

    def _restore(self, symbol: str, found: Restored) -> None:
        """Our own export says in comments how each symbol was declared."""
        draft = self._draft
        draft.names[symbol] = found.name
        if found.kind == "compartment" and symbol in draft.compartments:
            draft.compartments[symbol] = found.entry
        elif found.kind in ("parameter", "control") and symbol not in {
            *draft.compartments,
            *draft.definitions,
        }:
            draft.parameters.pop(symbol, None)
            (draft.controls if found.kind == "control" else draft.parameters)[symbol] = found.entry

    def _note_assumptions(self, declared: Collection[str]) -> None:
        draft, self._span = self._draft, None
        for name in (name for name in draft.parameters if name not in declared):
            if re.fullmatch(r"N(_\w+)?", name) and not draft.parameters[name].value:
                remedy = f"If it is a total, define it, as in {name} = {' + '.join(list(draft.compartments)[:12])}."
                self._note(f"{name} is not defined, and is taken for a constant", remedy)
            elif name in self._meaning.varying:
                self._note(
                    f"{name}(t) is not defined, and is taken for a constant",
                    "Define it, or make it a control.",
                )
            elif name == "pi":
                self._note("pi is taken for a parameter", "For 3.14159..., remove its declaration.")
            elif name == "e" and any(
                "exp(" in str(e.value) for e in (*draft.equations.values(), *draft.definitions.values())
            ):
                self._note("e is taken for a parameter where it stands alone, and for exp where it is raised")


def _plain_text(tex: str) -> str:
    with suppress(ModelError):
        return " ".join(token.text for token in plain(list(tokenised(tex, ""))))
    return ""

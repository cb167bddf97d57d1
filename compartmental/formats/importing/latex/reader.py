"""From LaTeX to a draft: the first system of equations, the definitions that it needs, and its values."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from compartmental.diagnostics import Diagnostic, ModelError, Span
from compartmental.formats.importing import formulas
from compartmental.formats.importing.draft import Entry, Imported, ModelDraft, Restored, refusal, restored
from compartmental.formats.importing.formulas import Unreadable, Written
from compartmental.formats.importing.latex.choice import Differential, differential_equations, first_system
from compartmental.formats.importing.latex.displays import displays
from compartmental.formats.importing.latex.filling import PaperValues
from compartmental.formats.importing.latex.heads import Head, head_if_any, head_of, tabulated
from compartmental.formats.importing.latex.meaning import Meaning, TexFunction
from compartmental.formats.importing.latex.plain import plain
from compartmental.formats.importing.latex.source import MacroExpansion, Tokens, tokenised
from compartmental.formats.importing.latex.statements import NUMBER_ALONE, Equality, equalities
from compartmental.formats.importing.latex.symbols import SPELT_WORDS, Speller, split
from compartmental.formats.importing.latex.tables import table_rows

MOST_EQUALITIES = 2000
_EQUAL_SIGNS = ("=", r"\equiv", r"\coloneqq", r"\triangleq", r"\doteq")
_EQUATION_NUMBER = re.compile(r"(?<=[^-+*/ ]) \( [1-9][0-9]?(\.[0-9]+)? ?[a-z]? \)$")


def read_latex(path: Path, text: str) -> Imported:
    draft = ModelDraft(path.stem)
    tokens = MacroExpansion(path, draft).of(text.rstrip("\x1a"), str(path))
    whole_document = any(token.text in (r"\begin{document}", r"\section") for token in tokens)
    stated = (d for d in displays(tokens) if not d.supposed and any(t.text in _EQUAL_SIGNS for t in d.tokens))
    found = [equality for display in stated for equality in equalities(display)]
    if len(found) > MOST_EQUALITIES:
        raise refusal(f"{path} has more than {MOST_EQUALITIES} equations", "Keep only the model in it.", None)
    system = first_system(found, whole_document, draft, path)
    _PaperReader(draft, system, found, whole_document).read(tokens, re.sub(r"\r\n?", "\n", text))
    return draft.compiled(str(path))


class _PaperReader:
    def __init__(
        self, draft: ModelDraft, system: list[Differential], found: list[Equality], whole_document: bool
    ) -> None:
        self._draft, self._system, self._whole_document = draft, system, whole_document
        self._displays = {id(equality.display) for equality, _ in system}
        derivatives = {id(equality) for equality, _ in differential_equations(found)}
        self._others = [equality for equality in found if id(equality) not in derivatives]
        beside = [*(equality for equality, _ in system), *filter(self._is_beside, self._others)]
        self._speller = Speller(" ".join(f"{equality.left} {equality.right}" for equality in beside))
        self._faults: list[Diagnostic] = []
        self._span: Span | None = None
        self._candidates: dict[str, list[tuple[Head, Equality]]] = {}
        self._time = self._variable_of_time()
        self._states = self._read_left_sides()
        self._meaning = Meaning(self._speller, set(self._states), self._time, self._note)

    def read(self, tokens: Tokens, text: str) -> None:
        draft, meaning, speller = self._draft, self._meaning, self._speller
        kept = {head.name: r for r in restored(text) if (head := head_if_any(speller, _plain_text(r.symbol)))}
        rows = list(table_rows(tokens, lambda cell: tabulated(speller, cell) is not None))
        valued = {found[0] for row in rows if row.value and (found := tabulated(speller, row.symbol))}
        meaning.constants = {name for name, r in kept.items() if r.kind in ("parameter", "control")} | valued
        definitions = self._definitions(valued)
        for name, (equality, of) in self._states.items():
            with self._at(equality.span):
                value = self._divided(self._right_side(equality), of.coefficient)
                draft.equations[name] = Entry(
                    (formulas.negated(value) if of.negative else value).text, equality.span
                )
        self._define_what_is_used(definitions)
        self._stop_at_faults()
        for entry in (*draft.equations.values(), *draft.definitions.values()):
            entry.value = meaning.finished(entry.value or "")
        draft.compartments = {name: Entry() for name in self._states}
        draft.parameters = {
            name: Entry() for name in meaning.used if name not in {*self._states, *draft.definitions}
        }
        PaperValues(draft, speller, self._candidates, self._is_beside).fill(rows)
        for name, declaration in kept.items():
            self._restore(name, declaration)
        self._note_assumptions(kept.keys())

    def _is_beside(self, equality: Equality) -> bool:
        """Whether it was plainly given as a part of the model, and not in the prose or far off in a paper."""
        in_prose = equality.display.inline and not self._system[0][0].display.inline
        return id(equality.display) in self._displays or not (self._whole_document or in_prose)

    def _note(self, message: str, remedy: str = "") -> None:
        self._draft.note(message.replace("<pi>", "pi"), remedy, self._span)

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

    def _variable_of_time(self) -> str:
        times = {of.time.strip("\\") for _, of in self._system} - {"t"}
        if len(times) > 1 or times and any(of.time == "t" and "frac" in e.left for e, of in self._system):
            raise refusal(
                "the derivatives are not all in one variable", "Use t in each.", self._system[0][0].span
            )
        for time in times:
            self._draft.note(f"{time} is the time, and is written t", "", self._system[0][0].span)
        return times.pop() if times else "t"

    def _read_left_sides(self) -> dict[str, Differential]:
        """The compartments; and, as `_candidates`, the other names that stand on a left side."""
        states: dict[str, Differential] = {}
        for equality, of in self._system:
            with self._at(equality.span):
                head = head_of(self._speller, of.name, learn=True)
                if head is None or head.arguments not in ((), (self._time,)):
                    remedy = "Write it as dX/dt = ..., with braces round a long subscript."
                    raise Unreadable("this is not the derivative of one variable in time", remedy)
                if head.name in states:
                    raise Unreadable(f"{head.name} has two equations", "Keep one.")
                states[head.name] = equality, of
        for equality in self._others:
            beside = self._is_beside(equality)
            if head := head_if_any(self._speller, equality.left, learn=beside and "^" not in equality.left):
                self._candidates.setdefault(head.name, []).append((head, equality))
            elif beside:
                self._draft.note("this line defines no name, and is left out", "", equality.span)
        for index in {part for name in states for part in name.split("_")[1:]} & {*"ijkl"}:
            for _, equality in self._candidates.get(index, ()):
                with self._at(equality.span):
                    raise Unreadable(
                        f"groups with an index {index} are not read from LaTeX", "Write each member out."
                    )
        self._stop_at_faults()
        return {name: pair for name, pair in states.items() if not self._is_total(name, states)}

    def _is_total(self, name: str, states: dict[str, Differential]) -> bool:
        """dN/dt beside N = S + I + R only follows from the other equations."""
        for head, equality in self._candidates.get(name, ()):
            terms = [head_if_any(self._speller, term) for term in equality.right.split(" + ")]
            if (
                head.arguments != ("0",)
                and len(terms) > 1
                and all(t and t.name in states.keys() - {name} for t in terms)
            ):
                self._draft.note(
                    f"{name} is defined as a total, so its own equation is left out", "", states[name][0].span
                )
                return True
        return False

    def _formulas_for(self, name: str) -> list[tuple[Head, Equality]]:
        return [
            (head, equality)
            for head, equality in self._candidates.get(name, ())
            if not any(argument[0].isdecimal() for argument in head.arguments)
            and not NUMBER_ALONE.fullmatch(equality.right)
        ]

    def _definitions(self, valued: set[str]) -> dict[str, Equality]:
        """For each name, its formula beside the system, or else the nearest.

        A later section of a paper sets parameters equal to thresholds, so from there only a function is taken.
        """
        chosen, home = {}, self._system[0][0].display
        for name in (name for name in self._candidates if name not in (*self._states, self._time)):
            usable = [
                (head, equality)
                for head, equality in self._formulas_for(name)
                if self._is_beside(equality)
                or name not in valued
                and (equality.display.section <= home.section or head.arguments)
            ]
            if not usable:
                continue
            head, equality = min(
                usable,
                key=lambda pair: (not self._is_beside(pair[1]), abs(pair[1].display.prose - home.prose)),
            )
            if head.arguments:
                self._meaning.functions[name] = TexFunction(head.arguments, equality.right)
            if all(argument in (*self._states, self._time, *self._candidates) for argument in head.arguments):
                self._meaning.defined.add(name)
                chosen[name] = equality
        return chosen

    def _define_what_is_used(self, definitions: dict[str, Equality]) -> None:
        waiting, written = dict(definitions), dict[str, Entry]()
        while name := next((n for n in waiting if n in self._meaning.used), None):
            equality = waiting.pop(name)
            with self._at(equality.span):
                if any(
                    other.right != equality.right and self._is_beside(other)
                    for _, other in self._formulas_for(name)
                ):
                    raise Unreadable(f"{name} is defined in two ways", "Keep one.")
                written[name] = Entry(self._right_side(equality).text, equality.span)
                if not self._is_beside(equality):
                    self._note(
                        f"{name} = {str(written[name].value)[:80]} is taken from this line",
                        "If it is no definition, remove it.",
                    )
        # Another formula beside the system is kept as an output, if it needs nothing new.
        for name, equality in waiting.items():
            self._span, used = equality.span, dict(self._meaning.used)
            with suppress(Unreadable):
                text = self._right_side(equality).text if self._is_beside(equality) else None
                if text and self._meaning.used.keys() <= {*used, *self._states, *written}:
                    written[name] = Entry(text, equality.span)
            self._meaning.used = used
            if name not in written and self._is_beside(equality):
                self._note(f"{name} is left out, since the equations do not use it")
        self._draft.definitions = {name: written[name] for name in definitions if name in written}

    def _right_side(self, equality: Equality) -> Written:
        if equality.doubt and self._is_beside(equality):
            remedy = "Join it to the equation with a sign, or remove it."
            raise Unreadable(
                f"cannot tell whether `{equality.doubt[:40]}` is a part of this equation", remedy
            )
        right = equality.right
        if re.search(r"\\Delta [A-Za-z]|_(xx|yy)\b", right) and any(
            t.text == r"\partial" for t in equality.display.tokens
        ):
            raise Unreadable(
                "partial differential equations are not read from LaTeX", "Leave out the terms in space."
            )
        if equality.chained:
            self._note("of several formulas that are set equal here, the first is read")
        if number := _EQUATION_NUMBER.search(right):
            self._note(f"{number[0].replace(' ', '')} is read as the number of the equation")
            right = right[: number.start()]
        for word in re.findall(r'(?<![\\\w"@])[A-Za-z][A-Za-z0-9]+', right):
            self._note_split(word)
        return self._meaning.text(right)

    def _note_split(self, word: str) -> None:
        """Letters that touch are a product. That is plain for bSI, but not for CFR, Iv or rate."""
        speller = self._speller
        parts, known = (
            split(word, speller.long_names),
            {n.partition("_")[0] for n in (*self._states, *self._candidates)},
        )
        if word in SPELT_WORDS:
            return
        if any(part in speller.long_names and {*split(part, ())} <= known for part in parts):
            self._note(f"{word} is read as {'*'.join(parts)}, as the left sides spell their names")
        unknown_capital = sum(part[0].isupper() for part in parts) > 1 and any(
            p[0].isupper() and p not in known for p in parts
        )
        odd_order = any(a[0].isupper() and b[0].islower() for a, b in zip(parts, parts[1:], strict=False))
        if len(parts) > 1 and (
            unknown_capital or odd_order or sum(p.islower() and p not in known for p in parts) > 2
        ):
            self._note(
                f"{word} is read as {'*'.join(parts)}", rf"If it is one name, write \mathrm{{{word}}}."
            )

    def _divided(self, value: Written, coefficient: str) -> Written:
        if reciprocal := re.fullmatch(r"\\frac \{ 1 \} \{ ([^{}]+) \}", coefficient):
            return formulas.multiplied(self._meaning.text(reciprocal[1]), "*", value)
        return formulas.multiplied(value, "/", self._meaning.text(coefficient)) if coefficient else value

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
        draft = self._draft
        written = " ".join(
            str(entry.value) for entry in (*draft.equations.values(), *draft.definitions.values())
        )
        for name in (
            name for name in draft.parameters if name not in declared and not draft.parameters[name].value
        ):
            if elsewhere := self._formulas_for(name):
                remedy = "If this line defines it, move it to the equations."
                draft.note(f"{name} is taken for a constant", remedy, elsewhere[0][1].span)
            elif name.partition("_")[0] == "N" and re.search(rf"/{name}\b", written):
                remedy = f"If it is a total, define it, as in {name} = {' + '.join(list(draft.compartments)[:12])}."
                draft.note(f"{name} is not defined, and is taken for a constant", remedy)
            elif name in self._meaning.varying:
                draft.note(
                    f"{name}(t) is not defined, and is taken for a constant",
                    "Define it, or make it a control.",
                )
            elif name == "pi":
                draft.note("pi is taken for a parameter", "For 3.14159..., remove its declaration.")
            elif name == "e" and "exp(" in written:
                draft.note("e is taken for a parameter where it stands alone, and for exp where it is raised")


def _plain_text(tex: str) -> str:
    with suppress(ModelError):
        return " ".join(token.text for token in plain(list(tokenised(tex, ""))))
    return ""

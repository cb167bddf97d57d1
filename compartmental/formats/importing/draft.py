"""A model as a reader finds it, and its `.model` text."""

import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from compartmental.diagnostics import Diagnostic, ModelError, Span
from compartmental.language.compiler import compile_text

if TYPE_CHECKING:
    from compartmental.system import System

ANY_SIGN = "(-inf, inf)"
KEYWORDS = {"if", "then", "else", "and", "or", "not", "in", "for", "table", "cumulative", "inf", "dt"}
_DECLARED = re.compile(
    r"^[ \t]*[%#] (compartment|parameter|control|definition) (.{1,200}?) is ([^\W\d]\w*(?:\[[\w,]+\])?)"
    r'(?: = ([^"\n]*?))?(?: in ([(\[][^"\n]*[])]))?(?: "([^"\n]*)")?[ \t]*$',
    re.MULTILINE,
)


@dataclass(frozen=True)
class Imported:
    system: "System"
    text: str | None = None
    """The `.model` text, where it says more than the system printed again would."""
    notes: tuple[Diagnostic, ...] = ()


@dataclass
class Entry:
    """A declaration or an equation, with the place in the user's file that it came from."""

    value: str | None = None
    span: Span | None = None
    range: str | None = None
    description: str = ""


@dataclass(frozen=True)
class Restored:
    """What a comment in one of our own exports says of a symbol."""

    kind: str
    symbol: str
    name: str
    entry: Entry


def restored(text: str) -> list[Restored]:
    """No quote is let into a value, so a comment cannot make the model read a table."""
    return [
        Restored(kind, symbol, name, Entry(value or None, None, bounds or None, description))
        for kind, symbol, name, value, bounds, description in _DECLARED.findall(text)
    ]


def refusal(message: str, remedy: str, span: Span | None) -> ModelError:
    return ModelError(Diagnostic("E902", message, remedy, span))


@dataclass
class ModelDraft:
    title: str = ""
    compartments: dict[str, Entry] = field(default_factory=dict)
    parameters: dict[str, Entry] = field(default_factory=dict)
    controls: dict[str, Entry] = field(default_factory=dict)
    definitions: dict[str, Entry] = field(default_factory=dict)
    equations: dict[str, Entry] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    """The name in the model of each symbol that is not to keep its own."""
    notes: dict[str, Diagnostic] = field(default_factory=dict)

    def note(self, message: str, remedy: str = "", span: Span | None = None) -> None:
        """Say, once, which reading was taken."""
        self.notes.setdefault(message, Diagnostic("W106", message, remedy, span, "warning"))

    def _renamed(self, formula: str) -> str:
        return re.sub(
            r"(?<![\w.])[^\W\d]\w*(?![\w(])", lambda word: self.names.get(word[0], word[0]), formula
        )

    def _lines(self) -> Iterable[tuple[str, Span | None]]:
        for note in self.notes.values():
            place = f"Line {note.span.line}: " if note.span else "Note: "
            yield from (
                (f"# {line}", None) for line in textwrap.wrap(f"{place}{note.message}. {note.remedy}", 100)
            )
        yield from [("", None)] * bool(self.notes)
        yield f"model {_quoted(self.title)}", None
        for section in ("compartments", "parameters", "controls", "definitions", "equations"):
            entries: dict[str, Entry] = getattr(self, section)
            yield from [("", None), (f"{section}:", None)] * bool(entries)
            for symbol, entry in entries.items():
                name = self.names.get(symbol, symbol)
                line = f"  d{name}/dt" if section == "equations" else f"  {name}"
                line += f" = {self._renamed(entry.value)}" if entry.value else ""
                bounds = entry.range or (ANY_SIGN if _is_negative(section, entry) else None)
                line += f" in {bounds}" if bounds else ""
                yield line + (f"   {_quoted(entry.description)}" if entry.description else ""), entry.span

    def compiled(self, file: str) -> Imported:
        """A fault in the text is reported at the place in the user's file from which its line came."""
        lines, origins = zip(*self._lines(), strict=True)
        text = "\n".join(lines) + "\n"
        try:
            system = compile_text(text, f"{file} (imported)")
        except ModelError as error:
            faults = (
                replace(d, span=d.span and (origins[d.span.line - 1] or d.span)) for d in error.diagnostics
            )
            raise ModelError(*faults) from None
        return Imported(system, text, tuple(self.notes.values()))


def _is_negative(section: str, entry: Entry) -> bool:
    return section in ("compartments", "parameters") and (entry.value or "").startswith("-")


def _quoted(text: str) -> str:
    return '"' + " ".join(re.sub('["\u201c\u201d\u201e]', "'", text).split()) + '"'

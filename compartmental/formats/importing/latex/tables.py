"""The values and descriptions in a paper's tables of parameters."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from compartmental.diagnostics import ModelError, Span
from compartmental.formats.importing.formulas import Unreadable
from compartmental.formats.importing.latex.displays import tables
from compartmental.formats.importing.latex.plain import BREAK, plain
from compartmental.formats.importing.latex.source import TexToken, Tokens, joined

_RULES = re.compile(r"\\(hline|toprule|midrule|bottomrule|endhead|endfirsthead|addlinespace)$")
_VALUES = re.compile(r"value|baseline|estimate|default|mean\b|median", re.IGNORECASE)
_DESCRIPTIONS = re.compile(r"descri|meaning|interpret|defin|explan", re.IGNORECASE)
_ARITHMETIC = re.compile(r"([0-9.]+([eE][-+][0-9]+)?|[-*/^(){}]|\\frac)$")
_UNIT = re.compile(
    r'(([a-z]{3,}|d|h|y|yr|wk|m[lL]|"\w+")(?!\w)|<\w*>|[/()*.,]|\^ \{ - [0-9] \}|\[ [0-9 ,-]+ \]| )*'
)
_UNITS = re.compile(r"unit|dimension", re.IGNORECASE)
_SCALE = re.compile(r"10 ?\^|%|illion|thousand|percent|per [0-9]")
_GROUPED_DIGITS = r"^[1-9][0-9]{0,2}(( [0-9]{3})+|( , [0-9]{3}){2,}| , 000)\b"


class TableRow(NamedTuple):
    symbol: str
    """Plain tokens, as a left side has them."""
    value: str | None
    """Plain tokens; None if the cell holds no single number."""
    printed: str
    description: str
    span: Span
    choice: bool
    """Whether there were further columns of values."""


def table_rows(tokens: Tokens, is_symbol: Callable[[str], bool]) -> Iterator[TableRow]:
    """The rows that have a cell with a symbol. A table with its symbols along the top is read by columns."""
    for table in tables(tokens):
        rows = [[[token for token in cell if not _RULES.match(token.text)] for cell in row] for row in table]
        rows = [row for row in rows if len(row) > 1]
        across = [sum(is_symbol(_plain_text(cell)) for cell in row) for row in rows[:2]]
        if across[1:] == [0] and across[0] >= max(2, len(rows[0]) - 1):
            rows = [list(column) for column in zip(*rows, strict=False)]
        headed = bool(rows) and not any(is_symbol(_plain_text(cell)) for cell in rows[0])
        for row in rows[headed:]:
            yield from _entries(row, rows[0] if headed else None, is_symbol)


def _entries(
    row: list[list[TexToken]], headings: list[list[TexToken]] | None, is_symbol: Callable[[str], bool]
) -> Iterator[TableRow]:
    """A row may hold several symbols, each followed by its own cells."""
    texts, heads = [*map(_plain_text, row)], [*map(_prose, headings or []), *[""] * len(row)]
    units = [k for k in range(len(row)) if _UNITS.search(heads[k]) and not _VALUES.search(heads[k])]
    places = [j for j, text in enumerate(texts) if text and j not in units and is_symbol(text)]
    for j, end in zip(places, [*places[1:], len(row)], strict=False):
        own = [k for k in range(j + 1 if len(places) > 1 else 0, end) if k != j]
        # Under headings that name no column of values, numbers are something else, such as indices.
        columns = [k for k in own if (_VALUES.search(heads[k]) if headings else _number(texts[k]))]
        columns = [k for k in columns if "range" not in heads[k].lower()] or columns
        columns = columns or [k for k in own if not headings and re.match("[0-9]", texts[k])][:1]
        description = next((_prose(row[k]) for k in own if _DESCRIPTIONS.search(heads[k])), "")
        value, printed = None, ""
        if columns:
            beside = [k for k in own if k in units or not headings and k == columns[0] + 1]
            scales = [
                text for text in (heads[columns[0]], *(joined(row[k]) for k in beside)) if _SCALE.search(text)
            ]
            value = None if scales else _number(texts[columns[0]])
            printed = " ".join([joined(row[columns[0]]).replace("$", ""), *scales])
        yield TableRow(texts[j], value, printed, description, row[j][0].span, len(columns) > 1)


def _plain_text(cell: list[TexToken]) -> str:
    try:
        return " ".join(token.text for token in plain(cell) if token.text != BREAK)
    except (ModelError, Unreadable):
        return ""


def _prose(cell: list[TexToken]) -> str:
    text = re.sub(r"\\(cite[pt]?|ref|label)\{[^}]*\}|\\(text|math)\w+|\\emph", "", joined(cell))
    return " ".join(re.sub(r"[{}$\\]", "", text.replace("~", " ")).split())[:200]


def _number(text: str) -> str | None:
    """The number with which a cell starts, if only a unit, a citation or a remark in brackets follows it."""
    if len(text) > 200:
        return None
    text = re.sub(_GROUPED_DIGITS, lambda number: re.sub("[ ,]", "", number[0]), text)
    text = re.sub(r"^([^(]*[0-9}]) \( [^()]* \)$", r"\1", text)
    words = text.replace(r"\%", "/ 100").split()
    length = next((k for k, word in enumerate(words) if not _ARITHMETIC.match(word)), len(words))
    while length and words[length - 1] in "(/*":
        length -= 1
    number, rest = " ".join(words[:length]), " ".join(words[length:])
    # A dash gives a range, a bracket a standard error, and a raised number after other digits a footnote.
    doubtful = re.search(r"[0-9)}] [-(] |(?<![0-9.])(?!10 )[0-9.]+ \^ \{ [0-9]", number)
    return (
        number
        if re.search("[0-9]", number) and _UNIT.fullmatch(rest) and not doubtful and not _SCALE.search(rest)
        else None
    )

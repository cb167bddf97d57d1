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
_VALUES = re.compile(r"value|baseline|estimate|default", re.IGNORECASE)
_DESCRIPTIONS = re.compile(r"descri|meaning|interpret|defin|explan", re.IGNORECASE)
_ARITHMETIC = re.compile(r"([0-9.]+([eE][-+][0-9]+)?|[-*/^(){}]|\\frac)$")
_UNIT = re.compile(r'([A-Za-z]|"\w+"|<\w*>|[/()*.,]|\^ \{ - [0-9] \}|\[ [0-9 ,-]+ \]| )*')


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
    """The rows that have a cell with a symbol of the model."""
    for table in tables(tokens):
        rows = [[[token for token in cell if not _RULES.match(token.text)] for cell in row] for row in table]
        first = next((row for row in rows if len(row) > 1), [])
        heads = [*map(_prose, first)]
        valued = [j for j, head in enumerate(heads) if _VALUES.search(head)]
        described = [j for j, head in enumerate(heads) if _DESCRIPTIONS.search(head)]
        headed = not any(is_symbol(_plain_text(cell)) for cell in first)
        for row in rows:
            texts = [*map(_plain_text, row)]
            places = [j for j, text in enumerate(texts) if text and is_symbol(text)]
            for j, end in zip(places, [*places[1:], len(row)], strict=False):
                own = range(j + 1 if len(places) > 1 else 0, end)
                # Under headings that name no column of values, numbers are something else, such as indices.
                numeric = [k for k in own if k != j and _number(texts[k])] if not headed else []
                columns = [k for k in valued if k in own and k != j] or numeric
                words = [k for k in described if k in own and k != j]
                description = _prose(row[words[0]]) if words else ""
                value, printed = (
                    (_number(texts[columns[0]]), _prose(row[columns[0]])) if columns else (None, "")
                )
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
    """The number with which a cell starts, if only a unit or a citation follows it."""
    if len(text) > 200:
        return None
    text = re.sub(
        r"^([1-9][0-9]{0,2})((?: ,? ?[0-9]{3})*(?: ,? ?000))\b", lambda n: re.sub("[ ,]", "", n[0]), text
    )
    words = text.replace(r"\%", "/ 100").split()
    length = next((k for k, word in enumerate(words) if not _ARITHMETIC.match(word)), len(words))
    while length and words[length - 1] in "(/*":
        length -= 1
    number, rest = " ".join(words[:length]), " ".join(words[length:])
    is_range = re.search(r"[0-9)}] - ", number)
    scaled = re.search(r"illion|thousand|^(x|to|or|[eEkKM])\b", rest)
    return (
        number
        if re.search("[0-9]", number) and _UNIT.fullmatch(rest) and not is_range and not scaled
        else None
    )

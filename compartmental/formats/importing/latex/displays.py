"""The stretches of mathematics in a document, and its tables."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from compartmental.formats.importing.latex.source import TexToken, Tokens, joined, take_argument, take_option

_MATHEMATICS = re.compile(
    r"\\begin\{((equation|align|alignat|aligned|alignedat|flalign|eqnarray|gather|gathered|multline|displaymath|math"
    r"|dmath|IEEEeqnarray|numcases|subnumcases|empheq|array|d?cases|rcases|split)\*?)\}"
)
_CLOSING = {"$": "$", "$$": "$$", r"\[": r"\]", r"\(": r"\)"}
_HEADINGS = (r"\section", r"\chapter")
_SUPPOSING = re.compile(r"\b(if|when|whenever|at|case|unless|for|setting|limit)$", re.IGNORECASE)
_GOING_ON = re.compile(r"[~ ]*(-|\\%|to\b|[mb]illion|thousand|percent|\$ ?(\\times|\\cdot|\^|\\%))")
_TABLE = re.compile(r"\\begin\{(tabular[x*y]?|longtable)\}")


@dataclass(frozen=True)
class MathDisplay:
    tokens: list[TexToken]
    inline: bool
    section: int
    """The number of headings of sections before it."""
    prose: int
    """The number of tokens of prose before it."""
    supposed: bool = False
    """Whether the prose makes it a special case, as in "if $\\mu = 0$"."""
    continued: bool = False
    """Whether the prose goes on with its last number, as in "$N = 60$ million"."""


def displays(tokens: Tokens) -> list[MathDisplay]:
    """Those outside tables. Text with no sign of mathematics is taken for a display whose lines are its rows."""
    found, stack, section, prose = list[MathDisplay](), list(reversed(tokens)), 0, 0
    words: list[TexToken] = []
    while stack:
        token = stack.pop()
        if table := _TABLE.fullmatch(token.text):
            inside = _take_until(stack, token.text, rf"\end{{{table[1]}}}")
            # Equations are sometimes laid out as a table.
            if any(t.text == "=" for t in inside) and any(
                t.text in (r"\frac", r"\dfrac", r"\dot") for t in inside
            ):
                stack += reversed([t for t in inside if not _TABLE.fullmatch(t.text)])
        elif token.text in _CLOSING:
            inside, inline = _take_until(stack, None, _CLOSING[token.text]), token.text in ("$", r"\(")
            before = joined(words[-30:])
            supposed = inline and bool(
                _SUPPOSING.search(before) or found and found[-1].supposed and before in ("and", "or", ",")
            )
            found.append(
                MathDisplay(
                    inside, inline, section, prose, supposed, bool(_GOING_ON.match(joined(stack[:-12:-1])))
                )
            )
            words = []
        elif environment := _MATHEMATICS.fullmatch(token.text):
            end = token.spelt(rf"\end{{{environment[1]}}}")
            found.append(
                MathDisplay([token, *_take_until(stack, token.text, end.text), end], False, section, prose)
            )
        else:
            section, prose = section + (token.text in _HEADINGS), prose + 1
            words.append(token)
    if found or not tokens:
        return found
    rows = [tokens[0]]
    for earlier, token in zip(tokens, tokens[1:], strict=False):
        rows += [token.spelt("\\\\"), token] if token.line is not earlier.line else [token]
    return [MathDisplay(rows, False, 0, 0)]


def _take_until(stack: list[TexToken], opening: str | None, closing: str) -> list[TexToken]:
    inside, depth, braces = [], 1, 0
    while stack:
        token = stack.pop()
        if closing == "$" and token.text == "$$":  # One formula ends, and the next begins at once.
            stack.append(token.spelt("$"))
            break
        braces += (token.text == "{") - (token.text == "}")
        depth += (token.text == opening) - (token.text == closing and (braces <= 0 or closing != "$"))
        if not depth:
            break
        inside.append(token)
    return inside


def tables(tokens: Tokens) -> Iterator[list[list[list[TexToken]]]]:
    """Each table as rows of cells."""
    stack = list(reversed(tokens))
    while stack:
        token = stack.pop()
        if table := _TABLE.fullmatch(token.text):
            take_option(stack)
            for _ in range(1 + (table[1][-1] in "x*y")):
                take_argument(stack)
            rows: list[list[list[TexToken]]] = [[[]]]
            for inner in _take_until(stack, token.text, rf"\end{{{table[1]}}}"):
                if inner.text in ("\\\\", r"\tabularnewline"):
                    rows.append([[]])
                elif inner.text == "&":
                    rows[-1].append([])
                else:
                    rows[-1][-1].append(inner)
            yield rows

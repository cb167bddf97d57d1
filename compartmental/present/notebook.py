"""Results as Markdown with typeset formulas, which notebooks display."""

import re
from collections.abc import Sequence

import sympy as sp

from compartmental.formats.tex import tex
from compartmental.present.blocks import Block, Equation, Inline, Matrix, Section, Table, Text, describe
from compartmental.present.numbers import format_number
from compartmental.result import Result

_TEX = {"\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim ", "<": r"\lt ", ">": r"\gt ", " ": r"\ "}


def as_markdown(result: Result) -> str:
    return markdown(describe(result), 2)


def _words(part: Inline) -> str:
    if isinstance(part, sp.Basic):
        return f"${_math(part)}$"
    if part is None or isinstance(part, str):
        return re.sub(r"[\\`*_\[\]<>&$|#]", lambda sign: f"&#{ord(sign[0])};", part or "")
    return format_number(part)


def _math(part: Inline) -> str:
    if isinstance(part, sp.Basic):
        return tex(part)
    text = (part or "") if part is None or isinstance(part, str) else format_number(part)
    return r"\mathrm{" + re.sub(r"[\\^~<> #$%&_{}]", lambda c: _TEX.get(c[0], "\\" + c[0]), text) + "}"


def _row(cells: Sequence[Inline]) -> str:
    return "| " + " | ".join(_words(cell).replace("|", r"\vert ") for cell in cells) + " |"


def markdown(block: Block, level: int) -> str:
    match block:
        case Section():
            inner = (markdown(b, level + 1) for b in block.blocks)
            return "\n\n".join([f"{'#' * level} {_words(block.title)}", *inner])
        case Text():
            return "".join(map(_words, block.parts))
        case Equation():
            note = rf"\qquad ({_math(block.note)})" if block.note else ""
            return f"$${' = '.join(map(_math, block.sides))}{note}$$"
        case Table():
            return "\n".join([_row(block.header), "|" + "---|" * len(block.header), *map(_row, block.rows)])
        case Matrix():
            body = r" \\ ".join(" & ".join(map(_math, row)) for row in block.rows)
            return rf"$${_math(block.name)} = \begin{{pmatrix}} {body} \end{{pmatrix}}$$"

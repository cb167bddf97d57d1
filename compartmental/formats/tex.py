"""Formulas as TeX, with names set as papers set them."""

import re

import sympy as sp
from sympy.printing.latex import translate


def name_parts(name: str) -> tuple[str, str, bool]:
    """The stem, the subscript, and whether it has a star: `beta1`, `lambda_P`, `S[child]`, `S_star`."""
    bare = name.replace("_star", "")
    match = re.fullmatch(r"([^\W\d_]+)_?(.*)", bare)
    stem, subscript = match.groups() if match else (bare, "")
    return stem, subscript.strip("[]").replace("[", ",").replace("_", ","), bare != name


def _word(word: str) -> str:
    greek = translate(word)
    if re.fullmatch(r"\\[a-zA-Z]+", greek):
        return greek
    plain = re.sub(r"[^A-Za-z0-9,]", ".", word)
    return plain if len(plain) < 2 or not plain.isalpha() else rf"\mathit{{{plain}}}"


def tex(expression: sp.Basic) -> str:
    names = {}
    for symbol in expression.free_symbols:
        stem, subscript, star = name_parts(symbol.name.rstrip("'"))
        written = _word(stem) + (f"_{{{_word(subscript)}}}" if subscript else "")
        names[symbol] = f"{{{written}^{{*}}}}" if star else written + "'" * symbol.name.endswith("'")
    return sp.latex(expression, symbol_names=names, ln_notation=True)

"""Left sides: the name that each gives, with the arguments that follow it."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

from compartmental.formats.importing.formulas import Unreadable
from compartmental.formats.importing.latex.symbols import Speller, name_of, single_word, split, tree_of


class Head(NamedTuple):
    name: str
    arguments: tuple[str, ...]


def head_of(speller: Speller, left: str, learn: bool = False) -> Head | None:
    """With `learn`, several letters or a raised one are from now on taken for a name."""
    run = tree_of(left)
    if run.data != "run":
        return None
    if learn:
        speller.labels |= {single_word(power.children[0]) for power in run.find_data("power")} - {""}
    name, *rest = speller.factors(run, whole_words=True)
    if (
        name.kind != "name"
        or name.powers
        or len(rest) > 1
        or not all(f.is_bracket and not f.powers for f in rest)
    ):
        return None
    if learn and name.base in left.split() and len(split(name.base, ())) > 1:
        speller.long_names.add(name.base)
    return Head(
        name_of(name), tuple(_argument(speller, part) for bracket in rest for part in bracket.base.children)
    )


def head_if_any(speller: Speller, left: str, learn: bool = False) -> Head | None:
    with suppress(Unreadable):
        return head_of(speller, left, learn)
    return None


def _argument(speller: Speller, node: Any) -> str:
    factors = speller.factors(node, whole_words=True) if node.data == "run" else []
    if len(factors) != 1 or factors[0].kind not in ("name", "number") or factors[0].powers:
        raise Unreadable("the left side has a formula for an argument", "Write it as S or S(t).")
    return name_of(factors[0])


def tabulated(speller: Speller, cell: str) -> tuple[str, bool] | None:
    """The name that a cell of a table gives a value for, and whether that value is its reciprocal."""
    if len(cell) > 80:
        return None
    inverse = re.fullmatch(r"1 / (.+)|\\frac \{ 1 \} \{ (.+) \}|(.+) \^ \{ - 1 \}", cell)
    symbol = inverse[inverse.lastindex or 0] if inverse else cell
    head = head_if_any(speller, symbol)
    if head is None or head.arguments not in ((), ("0",), ("t",)):
        return None
    is_word = re.match(r'"?[A-Za-z][a-z]{2,}', symbol) and not speller.is_written(symbol.split()[0])
    return None if is_word else (head.name, bool(inverse))

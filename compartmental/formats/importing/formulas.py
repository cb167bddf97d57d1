"""Formulas as `.model` text, built in the author's own order and with no more brackets than they need."""

import re
from collections.abc import Sequence
from enum import IntEnum
from functools import cache
from itertools import accumulate
from typing import NamedTuple, cast

import lark

from compartmental.language.syntax import DEEPEST
from compartmental.resources import folder

LONGEST = 100_000


class Unreadable(ValueError):
    """A formula that cannot be translated. The reader that meets it adds the place."""

    def __init__(self, message: str, remedy: str) -> None:
        super().__init__(message, remedy)
        self.message, self.remedy = message, remedy


class Rank(IntEnum):
    """How tightly a formula's outermost operator binds."""

    SUM = 0
    SIGNED = 1
    PRODUCT = 2
    POWER = 3
    ATOM = 4


class Written(NamedTuple):
    text: str
    rank: Rank = Rank.ATOM

    def within(self, rank: Rank) -> str:
        """The text, for a place that needs at least this rank."""
        if len(self.text) > LONGEST:
            raise Unreadable(
                "this formula is too long when written out", "Give its parts names of their own."
            )
        return self.text if self.rank >= rank else f"({self.text})"


def added(first: Written, sign: str, second: Written) -> Written:
    return Written(f"{first.within(Rank.SUM)} {sign} {second.within(Rank.PRODUCT)}", Rank.SUM)


def multiplied(first: Written, sign: str, second: Written) -> Written:
    right = second.within(Rank.PRODUCT if sign == "*" else Rank.POWER)
    return Written(
        first.within(Rank.SIGNED) + sign + right, Rank.SIGNED if first.rank == Rank.SIGNED else Rank.PRODUCT
    )


def negated(value: Written) -> Written:
    return Written(f"-{value.within(Rank.PRODUCT)}", Rank.SIGNED)


def raised(base: Written, exponent: Written) -> Written:
    return Written(f"{base.within(Rank.ATOM)}^{exponent.within(Rank.ATOM)}", Rank.POWER)


def chosen(condition: str, yes: Written, no: Written) -> Written:
    return Written(f"(if {condition} then {yes.within(Rank.SUM)} else {no.within(Rank.SUM)})")


_SPELT_OUT = {
    "tan": "(sin({0})/cos({0}))",
    "sinh": "((exp({0}) - exp(-({0})))/2)",
    "cosh": "((exp({0}) + exp(-({0})))/2)",
    "log10": "(log({0})/log(10))",
    "heav": "(if {0} < 0 then 0 else 1)",
    "sign": "(if {0} < 0 then -1 else if {0} > 0 then 1 else 0)",
}
_OF_ONE = {"sqrt", "exp", "log", "ln", "sin", "cos", "tanh", "abs", "floor", "ceil", *_SPELT_OUT}
FUNCTIONS = {*_OF_ONE, "min", "max", "mod"}


def called(function: str, arguments: Sequence[Written]) -> Written:
    if (len(arguments) == 1) != (function in _OF_ONE):
        raise Unreadable(
            f"{function} does not take {len(arguments)} arguments", "Check its brackets and commas."
        )
    inside = ", ".join(argument.within(Rank.SUM) for argument in arguments)
    return Written(_SPELT_OUT.get(function, function + "({0})").format(inside))


def nesting(text: str) -> int:
    return max(accumulate(1 if c in "([{" else -1 for c in re.findall(r"[][(){}]", text)), default=0)


@cache
def _parser(grammar: str) -> lark.Lark:
    text = (folder("grammars") / f"{grammar}.lark").read_text(encoding="utf-8")
    return lark.Lark(text, parser="lalr", start="formula")


def parsed(grammar: str, text: str) -> lark.Tree:
    """The tree of a formula. Lark's own error is left for the reader to explain."""
    too_deep = Unreadable(
        "this formula is too long, or nested too deeply", "Give its parts names of their own."
    )
    if len(text) > LONGEST or nesting(text) > DEEPEST:
        raise too_deep
    tree = cast(lark.Tree, _parser(grammar).parse(text).children[0])
    level = [tree]
    for _ in range(2 * DEEPEST):
        if not (
            level := [child for node in level for child in node.children if isinstance(child, lark.Tree)]
        ):
            return tree
    raise too_deep

"""The formulas of an XPPAUT file as `.model` text, with the file's own functions written out."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import lark

from compartmental.formats.importing import formulas
from compartmental.formats.importing.formulas import Rank, Unreadable, Written

_MOST_CALLS, _DEEPEST_NODE = 20_000, 150
_OTHER_NAMES = {"flr": "floor"}
Arguments = Mapping[str, Written]


class XppFunction(NamedTuple):
    arguments: tuple[str, ...]
    body: str


class XppFormulas:
    def __init__(self, spelling: Mapping[str, str], functions: Mapping[str, XppFunction]) -> None:
        self._spelling, self._functions = spelling, functions
        self._calls = self._depth = 0
        self.read_time = False

    def text(self, formula: str) -> str:
        self._depth = 0
        return self._value(_tree(formula), {}).within(Rank.SUM)

    def _value(self, node: Any, bound: Arguments) -> Written:
        self._depth += 1
        if self._depth > _DEEPEST_NODE:
            raise Unreadable("a function calls itself, or calls are nested too deeply", "Write it out.")
        value = self._translated(node, bound)
        self._depth -= 1
        return value

    def _translated(self, node: Any, bound: Arguments) -> Written:
        parts = node.children
        if condition := self._condition(node, bound):
            return formulas.chosen(condition, Written("1"), Written("0"))
        match node.data:
            case "number":
                return Written(str(parts[0]))
            case "name":
                return self._name(parts[0], bound)
            case "brackets":
                return self._value(parts[0], bound)
            case "signed":
                value = self._value(parts[1], bound)
                return formulas.negated(value) if parts[0] == "-" else value
            case "call":
                return self._call(parts[0], [self._value(part, bound) for part in parts[1:]])
            case "choice":
                yes, no = (self._value(part, bound) for part in parts[1:])
                return formulas.chosen(self._truth(parts[0], bound), yes, no)
            case "tight" if len(parts) == 3:
                return formulas.raised(self._value(parts[0], bound), self._value(parts[2], bound))
            case "tight":
                raise _doubt("a chain of powers or comparisons")
        value, join = (
            self._value(parts[0], bound),
            formulas.added if node.data == "sum" else formulas.multiplied,
        )
        for sign, part in zip(parts[1::2], parts[2::2], strict=True):
            value = join(value, str(sign), self._value(part, bound))
        return value

    def _condition(self, node: Any, bound: Arguments) -> str | None:
        """The node as a condition, if it is one."""
        parts = node.children
        if node.data == "brackets":
            return self._condition(parts[0], bound)
        if node.data == "call" and parts[0].lower() == "not" and len(parts) == 2:
            return f"not ({self._truth(parts[1], bound)})"
        if node.data == "tight" and len(parts) == 3 and parts[1].type == "COMPARE":
            left, right = (self._value(side, bound).within(Rank.SUM) for side in parts[::2])
            return f"{left} {parts[1]} {right}"
        if node.data not in ("sum", "product", "signed"):
            return None
        signs = {str(part) for part in parts if isinstance(part, lark.Token)}
        if signs in ({"&"}, {"|"}):
            word = " and " if "&" in signs else " or "
            return word.join(f"({self._truth(part, bound)})" for part in parts[::2])
        if signs & {"&", "|"} or any(map(_is_bare_comparison, parts)):
            raise _doubt("a comparison beside arithmetic")
        return None

    def _truth(self, node: Any, bound: Arguments) -> str:
        return self._condition(node, bound) or f"{self._value(node, bound).within(Rank.SUM)} != 0"

    def _name(self, name: str, bound: Arguments) -> Written:
        key = name.lower()
        if key in bound:
            return bound[key]
        self.read_time |= key == "t"
        if key in self._spelling or key in ("t", "pi"):
            return Written(self._spelling.get(key, key))
        raise Unreadable(f"`{name}` is not declared", f"Declare it, as in par {name}=1.")

    def _call(self, name: str, arguments: list[Written]) -> Written:
        key = name.lower()
        if function := self._functions.get(key):
            self._calls += 1
            if self._calls > _MOST_CALLS:
                raise Unreadable(
                    "the functions are too long when written out", "Use fixed variables for their parts."
                )
            if len(arguments) != len(function.arguments):
                raise Unreadable(f"`{name}` takes {len(function.arguments)} arguments", "Check the call.")
            return self._value(_tree(function.body), dict(zip(function.arguments, arguments, strict=True)))
        if (key := _OTHER_NAMES.get(key, key)) in formulas.FUNCTIONS:
            return formulas.called(key, arguments)
        raise Unreadable(f"the function `{name}` is not supported", "Write it another way.")


def _is_bare_comparison(node: Any) -> bool:
    return getattr(node, "data", None) == "tight" and node.children[1].type == "COMPARE"


def _doubt(what: str) -> Unreadable:
    return Unreadable(
        f"XPPAUT does not group {what} as mathematics does", "Add brackets to say what is meant."
    )


def _tree(formula: str) -> lark.Tree:
    if special := re.search(r"\b(int(?=[{\[])|sum(?=\(.*\)of\())|\[", formula, re.IGNORECASE):
        what = {"int": "Volterra integrals", "sum": "sums over arrays"}.get(special[0].lower(), "arrays")
        raise Unreadable(f"the file uses {what}, which are not supported", "Remove them, or write them out.")
    try:
        return formulas.parsed("xpp", formula)
    except lark.UnexpectedInput as error:
        token = getattr(error, "token", None)
        rest = "" if token is not None and token.type == "$END" else formula[error.pos_in_stream or 0 :][:20]
        message = f"cannot read the formula from `{rest}` on" if rest else "the formula ends too soon"
        raise Unreadable(message, "Check its signs and brackets.") from None

"""A display as statements, each a left side and a right side."""

import re
from dataclasses import dataclass, replace

from compartmental.diagnostics import Span
from compartmental.formats.importing.latex.displays import MathDisplay
from compartmental.formats.importing.latex.plain import BREAK, plain
from compartmental.formats.importing.latex.source import TexToken

_OPERATORS = ("+", "-", "*", "/")
_RELATIONS = ("=", "<", ">", "<=", ">=", "!=", r"\in", r"\approx", r"\to", r"\rightarrow", r"\sim")
_OPENING, _CLOSING = ("(", "[", "{", r"\{"), (")", "]", "}", r"\}")
_LABEL = re.compile(r'\( [0-9][0-9.]* ?[a-z]? \)|(\( )?"\w+"( \))?( :)?')
NUMBER_ALONE = re.compile(r"(?=.*[0-9])([-+*/^(){} 0-9.]|\\frac|(?<=[0-9])[eE](?=[-+]))+")
_ONE_NAME = re.compile(r'(\\[A-Za-z]+|[A-Za-z]|"\w+")[0-9]*( [_@]\w+)*( \( [^-+()]* \))?')
_TIME = r"d ?(?P<time>t|T|s|\\tau)"
_DERIVATIVES = (
    rf"\\frac \{{ d ?(?P<name>[^ ].*) \}} \{{ {_TIME} \}}( \( (t|\\tau) \))?",
    rf"\\frac \{{ d \}} \{{ {_TIME} \}} (?P<name>.+)",
    rf"d ?(?P<name>.+) / {_TIME}",
    r"[dD] _(?P<time>t) (?P<name>.+)",
)
_OTHER_DERIVATIVES = {
    "a derivative of fractional or higher order": r"(^|@\w+ |\} |_\w+ )(D|\\cal \{ D \})( _\w+)? \^ \{.*\}( _\w+)? \(? ?\w"
    r"|\\frac \{ d \^|\\ddot|@prime @prime",
    "a stochastic differential": r"^d ?[A-Z]\w*( _\w+)?( \( t \))? = .*\bd ?t\b",
    "a derivative with more beside it on the left": rf"^[^=]*\\frac \{{ d[^=]*\}} \{{ {_TIME} \}}[^=]*=",
}


@dataclass(frozen=True)
class Equality:
    """The sides are the text of plain tokens, with a space between each two."""

    left: str
    right: str
    span: Span
    display: MathDisplay
    doubt: str | None = None
    """What follows it and may or may not be a part of it."""
    chained: bool = False
    """Whether further equal signs follow, whose sides are left out."""


@dataclass(frozen=True)
class Differentiated:
    name: str
    time: str
    negative: bool
    by_prime: bool
    coefficient: str = ""
    """What the derivative is multiplied by on the left."""


def equalities(display: MathDisplay) -> list[Equality]:
    found: list[Equality] = []
    for tokens, following in _statements(_pieces(plain(display.tokens))):
        sides = _sides(tokens)
        simple = [
            not re.search(r" [-+/*] |^-|\\frac", re.sub(r"\( [^()]*,[^()]* \)", "", side)) for side in sides
        ]
        if len(sides) > 2 and all(simple[:-1]) and NUMBER_ALONE.fullmatch(sides[-1]):
            # As in I(0) = R(0) = 0.
            found += (
                Equality(side, sides[-1], tokens[0].span, display, following) for side in sides[:-1] if side
            )
        elif len(sides) > 1 and sides[0]:
            # In dS/dt = f_1 = ..., the middle only gives the right side a name.
            named = len(sides) > 2 and _ONE_NAME.fullmatch(sides[1]) and not _ONE_NAME.fullmatch(sides[2])
            found.append(
                Equality(
                    sides[0], sides[2 if named else 1], tokens[0].span, display, following, len(sides) > 2
                )
            )
    return found


def _text(tokens: list[TexToken]) -> str:
    return " ".join(token.text for token in tokens)


def _outermost(tokens: list[TexToken]) -> list[bool]:
    """For each token, whether it stands in no bracket. One that was never opened is passed over."""
    depth, flags = 0, []
    for token in tokens:
        flags.append(depth == 0)
        depth = max(depth + (token.text in _OPENING) - (token.text in _CLOSING), 0)
    return flags


def _pieces(tokens: list[TexToken]) -> list[list[TexToken]]:
    """What lies between breaks and commas, less words, closing stops and numbers of equations."""
    pieces: list[list[TexToken]] = [[]]
    for token, outermost in zip(tokens, _outermost(tokens), strict=True):
        if outermost and token.text in (BREAK, ",", ".", r"\}"):
            pieces.append([])
        elif token.text != BREAK and not (outermost and re.fullmatch(r"<\w*>", token.text)):
            pieces[-1].append(token)
    return [piece for piece in pieces if piece]


def _relates(tokens: list[TexToken]) -> bool:
    return any(
        outer and token.text in _RELATIONS for token, outer in zip(tokens, _outermost(tokens), strict=True)
    )


def _statements(pieces: list[list[TexToken]]) -> list[tuple[list[TexToken], str | None]]:
    """A piece goes on with the statement before it if a sign joins them, and it is no left side of its own."""
    statements: list[list[TexToken]] = []
    doubts: dict[int, str] = {}
    related = False
    for piece, following in zip(pieces, [*pieces[1:], []], strict=False):
        is_open = bool(statements) and statements[-1][-1].text in (*_OPERATORS, *_RELATIONS)
        own = _relates(piece) or bool(following) and following[0].text in _RELATIONS
        signed = piece[0].text in _OPERATORS and not (own and related and differentiated(_sides(piece)[0]))
        if statements and (is_open or signed or piece[0].text in _RELATIONS):
            statements[-1] += piece
            related = related or _relates(piece)
        elif own or not related and not _LABEL.fullmatch(_text(piece)):
            statements.append(piece)
            related = _relates(piece)
        elif statements and not _LABEL.fullmatch(_text(piece)):
            doubts.setdefault(len(statements) - 1, _text(piece))
    return [(tokens, doubts.get(k)) for k, tokens in enumerate(statements)]


def _sides(tokens: list[TexToken]) -> list[str]:
    """The sides of the equal signs up to any other relation, as in S(0) = S_0 > 0."""
    sides: list[list[TexToken]] = [[]]
    for token, outermost in zip(tokens, _outermost(tokens), strict=True):
        if outermost and token.text == "=":
            sides.append([])
        elif outermost and token.text in _RELATIONS:
            break
        else:
            sides[-1].append(token)
    return [*map(_text, sides)]


def differentiated(left: str) -> Differentiated | None:
    """What a left side is the derivative of."""
    negative, left = left.startswith("- "), left.removeprefix("- ")
    if len(left) > 200 or other_derivative(left, ("a derivative of fractional or higher order",)):
        return None
    if "vert" in left:  # A derivative at a point.
        return None
    for pattern in _DERIVATIVES:
        if found := re.fullmatch(pattern, left):
            name = re.sub(r"^[(\[] (.*) [])]$", r"\1", found["name"])
            return Differentiated(name, found["time"], negative, False)
    if scaled := re.fullmatch(r"([^=+-]+?) (\\frac \{ d.*|\\dot .*)", left):
        inner = None if re.search(r"\\frac \{ d|\\left|\\[lr]vert", scaled[1]) else differentiated(scaled[2])
        return inner and replace(inner, negative=negative, coefficient=scaled[1])
    if dotted := re.fullmatch(r"\\dot \{ (.+) \}([^{}]*)", left):
        return Differentiated(dotted[1] + dotted[2], "t", negative, False)
    return Differentiated(left.replace(" @prime", ""), "t", negative, True) if " @prime" in left else None


def other_derivative(text: str, kinds: tuple[str, ...] = tuple(_OTHER_DERIVATIVES)) -> str | None:
    """The kind of a derivative that is not read, if the text has one."""
    return next((kind for kind in kinds if re.search(_OTHER_DERIVATIVES[kind], text[:400])), None)

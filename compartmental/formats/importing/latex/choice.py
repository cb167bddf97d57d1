"""Which of a document's differential equations are its model."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from compartmental.formats.importing.latex.statements import Differentiated, Equality, differentiated

_NEAR = 200
"""Displays with no more characters of prose than this between them can be one system."""
Differential = tuple[Equality, Differentiated]


def differential_equations(found: Sequence[Equality]) -> list[Differential]:
    """A name with a prime that stands on a right side is a parameter, not a derivative."""
    candidates = [(equality, of) for equality in found if (of := differentiated(equality.left))]
    rights = " | ".join(equality.right for equality, _ in candidates)
    return [
        (equality, of)
        for equality, of in candidates
        if not (of.by_prime and equality.left in rights and (of.name[0] == "\\" or of.name.islower()))
    ]


def stem(text: str) -> str:
    return text.removesuffix(" ( t )").removesuffix(r" ( \tau )")


def systems(equations: Sequence[Differential], whole_document: bool) -> Iterator[list[Differential]]:
    """A system ends where an equation repeats a variable, or, in a document, stands apart and is not needed."""
    system: list[Differential] = []
    for _, group in groupby(equations, lambda pair: id(pair[0].display)):
        rows = list(group)
        names, have = {stem(of.name) for _, of in rows}, {stem(of.name) for _, of in system}
        if system and (names & have or whole_document and not _belongs(rows, system, names)):
            yield system
            system = []
        system += rows
    if system:
        yield system


def _belongs(rows: list[Differential], system: list[Differential], names: set[str]) -> bool:
    last, this = system[-1][0].display, rows[0][0].display
    if last.section != this.section or last.inline != this.inline:
        return False
    needed = any(
        f" {name} " in f" {equality.right} " or len(name) == 1 and name in equality.right
        for equality, _ in system
        for name in names
    )
    one_by_one = sum(equality.display is last for equality, _ in system) == 1
    return needed or this.prose - last.prose <= _NEAR and (one_by_one or len(rows) > 1)

"""Which of a document's differential equations are its model."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

from compartmental.diagnostics import Diagnostic, ModelError
from compartmental.formats.importing.draft import ModelDraft, refusal
from compartmental.formats.importing.latex.statements import (
    Differentiated,
    Equality,
    differentiated,
    other_derivative,
)

_NEAR = 200
"""Displays with no more characters of prose than this between them can be one system."""
Differential = tuple[Equality, Differentiated]


def first_system(
    found: Sequence[Equality], whole_document: bool, draft: ModelDraft, path: Path
) -> list[Differential]:
    """The first of several equations, where there is such: a lone one in an introduction is seldom the model."""
    equations = differential_equations(found)
    candidates = list(_systems(equations, whole_document))
    system = next((s for s in candidates if len(s) > 1), candidates[0] if candidates else [])
    within, read = (
        {id(equality.display) for equality, _ in system},
        {id(equality) for equality, _ in equations},
    )
    for equality in (equality for equality in found if id(equality) not in read):
        if re.search("[dD]|@prime @prime", equality.left) and (
            kind := other_derivative(f"{equality.left} = {equality.right}")
        ):
            if (
                not system
                or id(equality.display) in within
                or not whole_document
                and "vert" not in equality.left
            ):
                raise refusal(f"{kind} is not read from LaTeX", "Write it as dX/dt = ...", equality.span)
            draft.note(f"an equation with {kind} is left out", "", equality.span)
    if not system:
        message = f"no differential equation was found in {path}"
        remedy = r"Write each as \frac{dS}{dt} = ..., \dot{S} = ... or S' = ..."
        raise ModelError(Diagnostic("E902", message, remedy), *draft.notes.values())
    if others := [str(other[0][0].span.line) for other in candidates if other is not system]:
        message = f"the system that starts here is read; further equations, from line {', '.join(others[:8])}, are not"
        draft.note(message, "For another system, import a file with that alone.", system[0][0].span)
    return system


def differential_equations(found: Sequence[Equality]) -> list[Differential]:
    """A name with a prime that stands on a right side is a parameter, not a derivative."""
    candidates = [(equality, of) for equality in found if (of := differentiated(equality.left))]
    rights = " | ".join(equality.right for equality, _ in candidates)
    return [
        (equality, of)
        for equality, of in candidates
        if not (of.by_prime and equality.left in rights and (of.name[0] == "\\" or of.name.islower()))
    ]


def _stem(text: str) -> str:
    return text.removesuffix(" ( t )").removesuffix(r" ( \tau )")


def _systems(equations: Sequence[Differential], whole_document: bool) -> Iterator[list[Differential]]:
    """A system ends where an equation repeats a variable, or, in a document, stands apart and is not needed."""
    system: list[Differential] = []
    for _, group in groupby(equations, lambda pair: id(pair[0].display)):
        rows = list(group)
        names, have = {_stem(of.name) for _, of in rows}, {_stem(of.name) for _, of in system}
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

"""The pipeline: decode, parse, lower, check. A syntax error is found before SymPy is imported."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from compartmental.diagnostics import bad_request
from compartmental.language.syntax import LARGEST_TEXT, Statement, parse_file, parse_lines, parse_statement
from compartmental.tables.cells import decode

if TYPE_CHECKING:
    import sympy as sp

    from compartmental.system import System


def compile_text(text: str, file: str = "<text>", folder: Path | None = None) -> System:
    """`folder` is where the model's tables are."""
    statements = parse_file(text, file)

    from compartmental.language.checks import checked
    from compartmental.language.lowering import lower

    return checked(lower(statements, folder or Path()))


def read_text(path: Path) -> str:
    try:
        with open(path, "rb") as stream:
            content = stream.read(4 * LARGEST_TEXT + 4)
    except OSError as error:
        raise bad_request(f"cannot read {path}: {error.strerror}", "Name a .model file.") from None
    return decode(path, content, None)


def parse_expression(
    text: str,
    system: System,
    any_name: bool = False,
    functions: Mapping[str, int] | None = None,
    new_tallies: bool = False,
) -> sp.Expr:
    """An expression in the system's names, or with `any_name` in others too.

    With `new_tallies` it may hold a `cumulative(...)` that the system lacks, which the caller then adds.
    """
    from compartmental.language.expressions import SystemReader
    from compartmental.naming import declared_names
    from compartmental.system import tally_name

    source = parse_lines(text, "<expression>")
    tree = parse_statement("expression", source, "<expression>")
    scope = SystemReader(system, declared_names(system))
    scope.any_name, scope.functions = any_name, functions or {}
    scope.statement = Statement("", tree, "<expression>", 1, tuple(source))
    expression = scope.expression(tree.children[0], {})
    for name in map(tally_name, () if new_tallies else scope.accumulated):
        if name not in system.names:
            raise scope.fault("E201", f"the model keeps no {name}", "Use it in a definition of the model.")
    return expression

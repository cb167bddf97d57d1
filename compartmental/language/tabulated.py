"""Values that a model takes from a table."""

from collections.abc import Sequence
from pathlib import Path

import sympy as sp

from compartmental.diagnostics import bad_request
from compartmental.system import TIME
from compartmental.tables import Table, read_table

MOST_STEPS = 2000


def _column(table: Table, column: int, first: int = 0) -> list[sp.Expr]:
    return [sp.Rational(table.required(row, column)) for row in range(first, len(table.rows))]


def _order(labels: Sequence[str], members: Sequence[str]) -> list[int]:
    """Where each member is: by its label if the labels name the members, and otherwise by position."""
    keys, wanted = [label.lower() for label in labels], [member.lower() for member in members]
    return [keys.index(m) for m in wanted] if sorted(keys) == sorted(wanted) else list(range(len(members)))


def group_values(path: Path, axes: Sequence[Sequence[str]]) -> list[sp.Expr]:
    """A vector as a column, or a matrix row by row. A header and a first column of labels are optional."""
    table = read_table(path)
    sizes = [*map(len, axes), 1]
    top, left = len(table.rows) - sizes[0], table.width - sizes[min(1, len(axes))]
    # A row of numbers is a header only if it names the members.
    numbered = top == 1 and len(axes) == 2 and not table.header and table.rows[0][1][left:] == list(axes[1])
    if len(axes) not in (1, 2) or left not in (0, 1) or not (top == 0 or numbered):
        message = f"{path} has {len(table.rows)} rows and {table.width} columns"
        raise bad_request(
            message, f"Give {' by '.join(str(len(a)) for a in axes) or 'a group for its'} values."
        )
    rows = _order(table.cells(0)[top:] if left else [], axes[0])
    columns = _order(table.header[-sizes[1] :], axes[1]) if len(axes) == 2 else [0]
    values = [_column(table, left + j, top) for j in columns]
    return [column[i] for i in rows for column in values]


def time_series(path: Path, name: str) -> sp.Expr:
    """A step function: each value holds from the time in the first column until the next."""
    table = read_table(path)
    steps = sorted(
        zip(_column(table, 0), _column(table, 1 if table.width == 2 else table.column(name)), strict=True)
    )
    if len(steps) > MOST_STEPS or len({time for time, _ in steps}) < len(steps):
        raise bad_request(
            f"{path} repeats a time or has too many rows", f"Give at most {MOST_STEPS} different times."
        )
    pieces = [(value, TIME < until) for (_, value), (until, _) in zip(steps, steps[1:], strict=False)]
    return sp.Piecewise(*pieces, (steps[-1][1], True), evaluate=len(steps) == 1)

"""Values that a model takes from a table."""

import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import sympy as sp

from compartmental.diagnostics import ModelError, bad_request
from compartmental.language.expressions import MOST_PIECES
from compartmental.system import TIME
from compartmental.tables import Table, read_table


def _column(table: Table, column: int) -> list[sp.Expr]:
    return [sp.Rational(table.required(row, column)) for row in range(len(table.rows))]


def _order(path: Path, labels: Sequence[str], members: Sequence[str]) -> list[int]:
    """Where each member is: by its label if the labels name the members, and otherwise by position."""
    keys, wanted = [label.lower() for label in labels], [member.lower() for member in members]
    if sorted(keys) == sorted(wanted):
        return [keys.index(m) for m in wanted]
    if not keys or all(member.isdecimal() for member in wanted) and not {"total", "sum"} & {*keys}:
        return list(range(len(members)))
    alike = {
        (i, j)
        for (i, m), (j, key) in product(enumerate(wanted), enumerate(keys))
        if not m.isdecimal() and m[:4] == key[:4]
    }
    if any(i != j and (i, i) not in alike for i, j in alike) or {"total", "sum"} & {*keys} - {*wanted}:
        raise bad_request(f"{path} has the labels {', '.join(labels)}", f"Label them {', '.join(members)}.")
    return list(range(len(members)))


def group_entries(path: Path, axes: Sequence[Sequence[str]]) -> list[str]:
    """The exact entries of a vector, or of a matrix row by row. A header and a column of labels are optional."""
    table = read_table(path)
    sizes = [*map(len, axes), 1]
    top, left = len(table.rows) - sizes[0], table.width - sizes[min(1, len(axes))]
    header = table.header or (table.rows[0][1] if top else [])
    # A row of numbers is a header only if it names the members, or has an empty corner.
    numbered = top == 1 and len(axes) == 2 and not table.header
    numbered = numbered and (sorted(header[left:]) == sorted(axes[1]) or (left == 1 and not header[0]))
    if len(axes) not in (1, 2) or left not in (0, 1) or not (top == 0 or numbered):
        message = f"{path} has {len(table.rows)} rows and {table.width} columns"
        raise bad_request(
            message, f"Give {' by '.join(str(len(a)) for a in axes) or 'a group for its'} values."
        )
    columns = _order(path, header[left:], axes[1]) if len(axes) == 2 else [0]
    # The rows of a square matrix, without labels of their own, are in the order of its columns.
    square = not left and len(axes) == 2 and axes[0] == axes[1]
    rows = columns if square else _order(path, table.cells(0)[top:] if left else [], axes[0])
    values = [table.exact_texts(left + j, top) for j in columns]
    return [column[i] for i in rows for column in values]


def time_series(path: Path, name: str) -> sp.Expr:
    """A step function: each value holds from its time until the next. Dates count in days from the first."""
    table = read_table(path)
    titled = [j for j in range(table.width) if not table.header or table.header[j]]
    columns = titled if len(titled) > 1 else list(range(table.width))
    clock = (table.time_columns() or columns)[0]
    others = [j for j in columns if j != clock]
    values = _column(table, _column_of(table, name, others))
    steps = sorted(zip(_times(table, clock), values, strict=True))
    if len(steps) > MOST_PIECES or len({time for time, _ in steps}) < len(steps):
        raise bad_request(
            f"{path} repeats a time or has too many rows", f"Give at most {MOST_PIECES} different times."
        )
    pieces = [(value, TIME < until) for (_, value), (until, _) in zip(steps, steps[1:], strict=False)]
    return sp.Piecewise(*pieces, (steps[-1][1], True), evaluate=len(steps) == 1)


def _column_of(table: Table, name: str, columns: Sequence[int]) -> int:
    """The only column of values; or that of the name, which for `doses[old]` may be `old` or `doses_old`."""
    if len(columns) == 1:
        return columns[0]

    def words(text: str) -> list[str]:
        return re.findall(r"[^\W_]+", text.lower())

    members = name.partition("[")[2]
    for wanted in (
        (words(name), words(members)) if members and table.header and name not in table.header else ()
    ):
        if len(found := [j for j in columns if words(table.header[j]) == wanted]) == 1:
            return found[0]
    return table.column(name)


def _times(table: Table, clock: int) -> list[sp.Expr]:
    if not table.holds_dates(clock):
        table.refuse_dates_as_numbers(clock)
        return _column(table, clock)
    try:
        dates = table.dates(clock)
    except ModelError as error:
        raise bad_request(error.reason, "Write dates as in 1978-01-22.") from None
    if None in dates:
        raise table.fault(dates.index(None), clock, "is missing", "Give every row a date.")
    known = list(filter(None, dates))
    start = min(known)
    return [sp.Rational(round((date - start).total_seconds()), 86400) for date in known]

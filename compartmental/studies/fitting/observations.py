"""The user's table as series over the model's time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compartmental.diagnostics import bad_request
from compartmental.tables import Table
from compartmental.tables.dates import read_date


@dataclass(frozen=True)
class Observations:
    times: np.ndarray
    """Ascending, and counted from the start."""
    values: np.ndarray
    """A column a series, with nan where a value is missing."""
    origin: str
    """What time 0 is."""
    notes: tuple[str, ...]


def observations(
    table: Table, columns: Sequence[str], time: str | None, start: float | str | None, order: str | None
) -> Observations:
    observed = [table.column(name) for name in columns]
    clock = table.column(time) if time is not None else _time_column(table, observed)
    times, origin = (_days if table.holds_dates(clock) else _elapsed)(table, clock, start, order)
    values = np.array([table.numbers(j) for j in observed], dtype=float).T
    for row in np.flatnonzero(~(times >= 0) & ~np.isnan(values).all(axis=1)):
        remedy = "Give each observation a time, or name an earlier start with --start."
        raise table.fault(int(row), clock, "is missing or lies before the start", remedy)
    rows = [row for row in np.argsort(times, kind="stable") if times[row] >= 0]
    guessed = time is None and not table.time_columns(observed)
    note = f"The column {table.header[clock] or clock + 1} is taken as the time; --time names another."
    return Observations(times[rows], values[rows], origin, (note,) * guessed)


def _time_column(table: Table, observed: Sequence[int]) -> int:
    candidates = table.time_columns(observed) or [j for j in range(table.width) if j not in observed]
    if len(candidates) != 1:
        remedy = f"Name it with --time. The columns are: {', '.join(table.header)}."
        raise bad_request(f"cannot tell which column of {table.source} is the time", remedy)
    return candidates[0]


def _elapsed(table: Table, clock: int, start: float | str | None, _: str | None) -> tuple[np.ndarray, str]:
    if start is None and table.header[clock].lower() == "date" and (table.number(0, clock) or 0) > 10_000:
        remedy = "Format the column as dates, or give the number of the first day with --start."
        raise table.fault(0, clock, "looks like a spreadsheet's serial date", remedy)
    table.refuse_dates_as_numbers(clock)
    try:
        zero = float(start or 0)
    except ValueError:
        raise bad_request(f"the start `{start}` is not a number", "Give it as the times are given.") from None
    return np.array(table.numbers(clock), dtype=float) - zero, f"{table.header[clock]} = {zero:g}"


def _days(table: Table, clock: int, start: float | str | None, order: str | None) -> tuple[np.ndarray, str]:
    dates = table.dates(clock, order)
    zero = min(filter(None, dates)) if start is None else read_date(str(start), "ymd")
    if zero is None or (start is not None and not str(start)[:4].isdecimal()):
        raise bad_request(f"the start `{start}` is not a date", "Write it as in 1978-01-21.")
    days = [(date - zero).total_seconds() / 86400 if date else np.nan for date in dates]
    return np.array(days), f"{zero:%Y-%m-%d}, and time is in days"

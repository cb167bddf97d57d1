"""A time limit on symbolic work that needs neither signals nor processes.

The limit is cooperative: long loops call `spend`, and a single library call is guarded by the size of its
input, which `allowance` scales.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

DEFAULT_SECONDS = 10.0

_seconds: ContextVar[float] = ContextVar("seconds", default=DEFAULT_SECONDS)
_deadline: ContextVar[float] = ContextVar("deadline", default=float("inf"))


class OutOfBudget(Exception):
    """A symbolic step was given up. The message says which."""


@contextmanager
def budget(seconds: float) -> Iterator[None]:
    """Give each step inside this many seconds."""
    token = _seconds.set(seconds)
    try:
        yield
    finally:
        _seconds.reset(token)


@contextmanager
def step(share: float = 1.0) -> Iterator[None]:
    """One symbolic step, which may take this share of the budget and never outlasts an enclosing step."""
    token = _deadline.set(min(_deadline.get(), time.monotonic() + share * _seconds.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


def spend(what: str) -> None:
    """Raise `OutOfBudget` if the current step has run out of time."""
    if time.monotonic() > _deadline.get():
        raise OutOfBudget(f"{what} ran past the budget of {_seconds.get():g} s (--budget raises it)")


def remaining(what: str) -> float:
    """The seconds that are left of the current step, for a library call that takes a limit of its own."""
    spend(what)
    return max(min(_deadline.get() - time.monotonic(), _seconds.get()), 1e-3)


def allowance(size: int) -> int:
    """A limit on size that suits the default budget, scaled to the current one."""
    return int(size * _seconds.get() / DEFAULT_SECONDS)

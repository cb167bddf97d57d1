"""A time limit on symbolic work that needs neither signals nor processes.

The limit is cooperative: long loops call `spend`, and a single library call is guarded by the size of its
input, which `allowance` scales. It counts the thread's processor time, so that a busy machine gives the same
answers as an idle one.
"""

import math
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
    token = _deadline.set(min(_deadline.get(), time.thread_time() + share * _seconds.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


def spend(what: str) -> None:
    """Raise `OutOfBudget` if the current step has run out of time."""
    if time.thread_time() > _deadline.get():
        raise OutOfBudget(f"{what} ran past the budget of {_seconds.get():g} s (--budget raises it)")


def remaining(what: str) -> float:
    """The seconds that are left of the current step, for a library call that takes a limit of its own."""
    spend(what)
    return max(min(_deadline.get() - time.thread_time(), _seconds.get()), 1e-3)


def allowance(size: int) -> int:
    """A limit on size that suits the default budget, scaled to the current one."""
    return int(size * _seconds.get() / DEFAULT_SECONDS)


def excess(what: str, size: int, limit: int) -> str | None:
    """Why this size is past the allowance of `limit`, with the budget that admits it. None if it is within."""
    if size <= allowance(limit):
        return None
    return f"{what} too large for the budget (it needs --budget {math.ceil(DEFAULT_SECONDS * size / limit)} or more)"


def admit(what: str, size: int, limit: int) -> None:
    """Raise `OutOfBudget` if this size is past the allowance of `limit`."""
    if reason := excess(what, size, limit):
        raise OutOfBudget(reason)

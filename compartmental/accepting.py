"""Each derivation's declaration of the dynamics that it accepts.

A theorem for ordinary equations is false, in general, for delayed or noisy ones. So a derivation accepts the
ordinary kind alone unless it says otherwise, and a new kind is refused everywhere until it is taken up.
"""

import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

from compartmental.diagnostics import bad_request
from compartmental.dynamics import Dynamics
from compartmental.system import System

P = ParamSpec("P")
R = TypeVar("R")


def accepts(
    kinds: Dynamics = Dynamics.ORDINARY,
    *,
    sums: bool = False,
    tallies: bool = False,
    otherwise: Callable[..., object] | None = None,
) -> Callable[[Callable[Concatenate[System, P], R]], Callable[Concatenate[System, P], R]]:
    """Declare what a derivation can work on.

    Parameters
    ----------
    kinds
        The dynamics that it accepts beside the ordinary kind.
    sums
        Whether it can read sums over a parameter matrix. If not, it is given the system with them written out.
    tallies
        Whether it wants every `cumulative(...)`. If not, it is given only those that act on the dynamics.
    otherwise
        Called with the reason and the derivation's own arguments, to give the result for a system that is
        refused. Without it, the refusal is raised as a `ModelError`.
    """

    def declare(derivation: Callable[Concatenate[System, P], R]) -> Callable[Concatenate[System, P], R]:
        @functools.wraps(derivation)
        def guarded(system: System, /, *arguments: P.args, **options: P.kwargs) -> R:
            system = system if tallies else system.without_idle_tallies
            if refused := system.dynamics & ~kinds:
                if otherwise is None:
                    raise bad_request(
                        f"{refused.in_words}, which this does not support", "Use a model without that."
                    )
                return otherwise(refused.in_words, system, *arguments, **options)  # type: ignore[return-value]
            return derivation(system if sums else system.written_out, *arguments, **options)

        guarded.reads_sums = sums  # type: ignore[attr-defined]
        return guarded

    return declare


def reads_sums(derivation: Callable[..., object]) -> bool:
    return bool(getattr(derivation, "reads_sums", False))

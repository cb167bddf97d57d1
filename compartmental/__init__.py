"""Compartmental: a language and compiler for compartment models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from compartmental.diagnostics import ModelError, SolverError

if TYPE_CHECKING:
    from compartmental.model import Model, load, parse, specs

__all__ = ["Model", "ModelError", "SolverError", "load", "parse", "specs"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `--help` does not wait for SymPy.
    if name in __all__:
        return getattr(import_module("compartmental.model"), name)
    raise AttributeError(f"module 'compartmental' has no attribute {name!r}")

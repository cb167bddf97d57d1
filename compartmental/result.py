"""What every result has in common: a JSON form and a display."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from compartmental.diagnostics import bad_request
from compartmental.language.printer import format_expression


class Result:
    """The base of the frozen dataclasses that analyses return.

    `topic` names the module of `present.sections` that lays the result out. A field whose name starts with
    an underscore is left out of `to_dict`.
    """

    topic: ClassVar[str]

    def to_dict(self) -> dict[str, Any]:
        """The result as `--json` prints it, with formulas in the language's own syntax."""
        return _fields(self)

    def _columns(self) -> dict[str, Any]:
        """The result as a table, by its columns."""
        raise bad_request("this result is not a table", "Use to_dict().")

    def to_pandas(self) -> Any:
        """The result as a DataFrame, where it is a table and pandas is installed."""
        try:
            import pandas
        except ImportError:
            raise bad_request("to_pandas needs pandas", "Install it with: pip install pandas") from None
        return pandas.DataFrame(self._columns())

    def figure(self) -> Any:
        """The result as a Matplotlib figure, where it has one."""
        from compartmental.present.figure import figure_of

        return figure_of(self)

    def __str__(self) -> str:
        from compartmental.present.terminal import as_text

        return as_text(self)

    def _repr_markdown_(self) -> str:
        from compartmental.present.notebook import as_markdown

        return as_markdown(self)


def _fields(record: Any) -> dict[str, Any]:
    public = (f.name for f in dataclasses.fields(record) if not f.name.startswith("_"))
    return {name: plain(getattr(record, name)) for name in public}


def plain(value: Any) -> Any:
    """The value in JSON's types. A complex number is [real, imaginary]; what is not finite is null."""
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if isinstance(value, sp.MatrixBase | np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, sp.Basic):
        return format_expression(value)
    if dataclasses.is_dataclass(value):
        return _fields(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value

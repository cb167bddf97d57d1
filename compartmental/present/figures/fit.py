"""Each series with its fit, and the residuals below."""

from __future__ import annotations

from typing import TYPE_CHECKING

from compartmental.present.figure import new_figure
from compartmental.studies.fitting import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(result: Fit) -> Figure:
    count = len(result.series)
    figure, panels = new_figure(2, count)
    for series, above, below in zip(result.series, panels[:count], panels[count:], strict=True):
        above.plot(series.times, series.fitted, label=series.expression)
        above.plot(series.times, series.observed, "o", color="0.2", label=series.column.replace("$", r"\$"))
        above.legend(frameon=False)
        below.axhline(0, color="0.5")
        below.plot(series.times, series.observed - series.fitted, "o", color="0.2")
        below.set(xlabel="t", ylabel="observed - fitted")
    return figure

"""The discrete schemes beside the accurate solution."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from compartmental.analysis.nsfd import Discretisation
from compartmental.diagnostics import bad_request
from compartmental.present.figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 12


def draw(result: Discretisation) -> Figure:
    comparison = result.comparison
    if comparison is None:
        raise bad_request("there are no runs to draw", "Give `until`, the time to run to.")
    names = list(result.update)[:_MOST_PANELS]
    columns = min(3, len(names))
    figure, panels = new_figure(-(-len(names) // columns), columns)
    for index, (name, panel) in enumerate(zip(names, panels, strict=False)):
        accurate = comparison.accurate[:, index]
        panel.plot(comparison.fine_times, accurate, color="black", linewidth=2, label="accurate")
        for method, levels in comparison.runs.items():
            if levels is None:
                panel.plot([], [], ":", label=f"{method} (broke down)")
            else:
                panel.plot(
                    comparison.times, np.clip(levels[:, index], -1e30, 1e30), ".-", lw=0.8, ms=3, label=method
                )
        # A scheme that blows up must not flatten the others.
        reach, (low, high) = 2 * np.ptp(accurate) or 1.0, panel.get_ylim()
        panel.set(
            ylim=(max(low, accurate.min() - reach), min(high, accurate.max() + reach)),
            xlabel="t",
            ylabel=name,
        )
    for panel in panels[len(names) :]:
        panel.set_visible(False)
    panels[0].legend(frameon=False)
    figure.suptitle(f"Step {result.step:g}")
    return figure

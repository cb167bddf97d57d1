"""The contours of R0 over two parameters, with the line R0 = 1."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from compartmental.present.figure import label, new_figure
from compartmental.studies.global_sensitivity import Contours


def draw(result: Contours) -> Figure:
    figure, (panel,) = new_figure()
    least, most = np.nanquantile(result.r0, [0, 0.93])
    levels = MaxNLocator(12).tick_values(least, most)
    filled = panel.contourf(result.x, result.y, result.r0, levels, cmap="YlGnBu", extend="max")
    figure.colorbar(filled, label="$R_0$")
    if least < 1 < np.nanmax(result.r0):
        line = panel.contour(result.x, result.y, result.r0, [1], colors="C3", linewidths=2)
        panel.clabel(line, fmt={1: "$R_0 = 1$"})
    panel.set(xlabel=label(result.parameters[0]), ylabel=label(result.parameters[1]))
    panel.grid(False)
    return figure

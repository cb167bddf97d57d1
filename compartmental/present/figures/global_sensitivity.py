"""A tornado chart for each output, with the intervals."""

from matplotlib.figure import Figure

from compartmental.present.figure import new_figure
from compartmental.present.figures.sensitivity import MOST_BARS, tornado
from compartmental.studies.global_sensitivity import GlobalSensitivity


def draw(result: GlobalSensitivity) -> Figure:
    figure, panels = new_figure(1, max(len(result.indices), 1))
    for panel, (output, row) in zip(panels, result.indices.items(), strict=False):
        shown = dict(list(row.items())[:MOST_BARS])
        tornado(panel, {p: i.value if i.total is None else i.total for p, i in shown.items()})
        ends = [i.total_interval or i.interval for i in shown.values()]
        panel.hlines(range(len(shown)), [low for low, _ in ends], [high for _, high in ends], color="black")
        panel.set(
            title=output,
            xlabel="PRCC" if result.method == "prcc" else "Sobol index: total (bar), first order (dot)",
        )
        if result.method == "sobol":
            panel.plot([i.value for i in shown.values()], range(len(shown)), "o", color="C1")
    return figure

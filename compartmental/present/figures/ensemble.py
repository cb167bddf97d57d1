"""The quantile bands of a stochastic ensemble."""

from matplotlib.figure import Figure

from compartmental.present.figure import new_figure
from compartmental.studies.ensemble import Ensemble


def draw(result: Ensemble) -> Figure:
    figure, (panel,) = new_figure()
    for k, name in enumerate(result.compartments[:10]):
        lowest, low, median, high, highest = result.quantiles(name)
        panel.fill_between(result.times, lowest, highest, color=f"C{k}", alpha=0.15, linewidth=0)
        panel.fill_between(result.times, low, high, color=f"C{k}", alpha=0.25, linewidth=0)
        panel.plot(result.times, median, color=f"C{k}", label=name)
    panel.set(xlabel="time", title=f"Median, 50% and 95% bands of {result.runs:,} runs")
    panel.margins(x=0)
    figure.legend(loc="outside right upper", frameon=False)
    return figure

"""The verb `bifurcation`."""

from pathlib import Path

import click

from compartmental.cli.options import PLOT, draw, show, verb
from compartmental.cli.progress import waiting
from compartmental.model import Model


@verb("bifurcation")
@click.option("--parameter", required=True, help="The parameter to vary.")
@click.option(
    "--range", "span", type=(float, float), metavar="LOW HIGH", help="[default: around its value and R0 = 1]"
)
@PLOT
def command(
    model: Model, as_json: bool, parameter: str, span: tuple[float, float] | None, plot: Path | None
) -> None:
    """Follow the equilibria along a parameter.

    \b
    Example:
      compartmental bifurcation leaky_vaccine --parameter beta --plot diagram.png
    """
    result = waiting(model.bifurcation, parameter, span=span)
    show(result, as_json)
    draw(result, plot)

"""The verb `nsfd`."""

from pathlib import Path

import click

from compartmental.cli.options import PLOT, draw, show, verb
from compartmental.cli.progress import waiting
from compartmental.model import Model


@verb("nsfd")
@click.option(
    "--step", type=float, default=1.0, show_default=True, help="The step at which numbers are taken."
)
@click.option(
    "--denominator", default="h", show_default=True, help="h, exponential, or a formula in the step."
)
@PLOT
@click.option("--until", type=float, help="The time to run the comparison to.  [default: 100 steps]")
def command(
    model: Model, as_json: bool, step: float, denominator: str, plot: Path | None, until: float | None
) -> None:
    """The discrete schemes and the properties that they keep.

    \b
    Example:
      compartmental nsfd ozair2021 --step 0.95
    """
    if plot is not None and until is None:
        until = 100 * step
    result = waiting(model.nsfd, step=step, denominator=denominator, until=until)
    draw(result, plot)
    show(result, as_json)

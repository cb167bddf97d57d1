"""The verb `fit`."""

import re
from pathlib import Path
from typing import Any

import click

from compartmental.cli.columns import names_in
from compartmental.cli.options import OUTPUT, PLOT, draw, show, table_options, verb
from compartmental.cli.progress import waiting
from compartmental.diagnostics import bad_request
from compartmental.formats.files import write_atomically
from compartmental.model import Model


@verb("fit")
@click.argument("data")
@click.option("--observe", metavar="EXPRESSION=COLUMN", multiple=True, help="A flow's name is its incidence.")
@click.option(
    "--estimate", metavar="NAMES", multiple=True, help="Parameters and initial values, with commas."
)
@click.option("--time", metavar="COLUMN", help="The column of times or dates.")
@click.option("--start", help="The time or date of the initial values. [default: 0, or the first date]")
@click.option("--likelihood", default="least-squares", help="least-squares, poisson or negative-binomial.")
@click.option("--profile", is_flag=True, help="Add profile-likelihood intervals.")
@click.option("--starts", default=6, show_default=True, help="How many starting points to search from.")
@click.option("--dates", metavar="ORDER", help="dmy, mdy or ymd, where the dates leave it open.")
@table_options
@PLOT
@click.option("--save-scenario", type=OUTPUT, help="Write the estimates as a scenario, to paste into FILE.")
def command(
    model: Model,
    as_json: bool,
    data: str,
    observe: tuple[str, ...],
    estimate: tuple[str, ...],
    plot: Path | None,
    save_scenario: Path | None,
    **options: Any,
) -> None:
    """Fit parameters and initial values to a table (CSV, TSV or xlsx).

    \b
    Example:
      compartmental fit sir flu.csv --observe I=in_bed --estimate beta,gamma
    """
    pairs = [[side.strip() for side in pair.rpartition("=")[::2]] for pair in observe]
    if not all(map(all, pairs)) or len({expression for expression, _ in pairs}) < len(pairs):
        raise bad_request("cannot read --observe", "Write EXPRESSION=COLUMN, once for each expression.")
    if save_scenario and _holds_more_than_a_scenario(save_scenario):
        remedy = "Name a new file, and paste its lines into the model."
        raise bad_request(f"{save_scenario} holds more than a scenario, and would be overwritten", remedy)
    names = names_in(estimate)
    result = waiting(model.fit, data, {expression: column for expression, column in pairs}, names, **options)
    show(result, as_json)
    if save_scenario:
        write_atomically(save_scenario, result.as_scenario())
    draw(result, plot)
    if not result.converged:
        click.get_current_context().exit(1)


def _holds_more_than_a_scenario(path: Path) -> bool:
    return path.is_file() and not re.fullmatch(rb"(scenario \w+:\s*(  .*\n)*)?", path.read_bytes())

"""The verb `report`."""

from pathlib import Path

import click

from compartmental.cli.options import OUTPUT, echo_json, verb
from compartmental.cli.progress import waiting
from compartmental.model import Model


@verb("report")
@click.option("-o", "--output", type=OUTPUT, required=True, help="A name that ends in .html, .tex or .md.")
@click.option("--until", default=100.0, show_default=True, help="The end of the simulation.")
@click.option("--parameter", help="The parameter of the bifurcation diagram. [default: the contact rate]")
def command(model: Model, as_json: bool, output: Path, until: float, parameter: str | None) -> None:
    """Write the whole analysis as a document.

    \b
    Example:
      compartmental report ozair2021 -o ozair.html
    """
    waiting(model.report, output, until=until, parameter=parameter)
    if as_json:
        echo_json({"written": str(output)})
    else:
        click.echo(f"Wrote {output}.", err=True)

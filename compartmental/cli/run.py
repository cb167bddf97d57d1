"""The verb `run`."""

import csv
import math
import sys
from pathlib import Path

import click

from compartmental.cli.options import OUTPUT, show, verb
from compartmental.diagnostics import bad_request
from compartmental.model import Model


@verb("run")
@click.option("--until", type=float, default=100.0, show_default=True, help="The last time.")
@click.option("--points", type=click.IntRange(2, 10**7), help="The number of output times.  [default: 201]")
@click.option("--times", metavar="T1,T2,...", help="The output times themselves.")
@click.option(
    "--method", default="auto", help="auto, nsfd, patankar, patankar1, euler, rk4, irk4 or stochastic."
)
@click.option("--step", type=float, help="The step of a fixed-step method.")
@click.option("--denominator", metavar="FORMULA", help="For nsfd: a function of h, as (exp(mu*h) - 1)/mu.")
@click.option("--rtol", type=float, default=1e-8, show_default=True, help="Relative tolerance.")
@click.option("--atol", type=float, help="Absolute tolerance; by default errors are relative.")
@click.option("--seed", type=click.IntRange(0), help="The seed of a stochastic run.")
@click.option("--show", "shown", metavar="NAME", multiple=True, help="Add a definition or named flow.")
@click.option("--accumulate", metavar="FLOW", multiple=True, help="Add the running total of a named flow.")
@click.option("--log", is_flag=True, help="Print natural logarithms, accurate in the deepest trough.")
@click.option("--plot", type=OUTPUT, help="Draw the run in a .png, .svg or .pdf file.")
def command(
    model: Model,
    as_json: bool,
    until: float,
    points: int | None,
    times: str | None,
    shown: tuple[str, ...],
    log: bool,
    plot: Path | None,
    **options: object,
) -> None:
    """Simulate, and print CSV.

    \b
    Example:
      compartmental run sir --until 60 --plot sir.png
    """
    result = model.run(_times(times, until, points, options["step"]), **options)  # type: ignore[arg-type]
    tallies = [name for name in result.values if name.startswith("cumulative(")]
    names = list(dict.fromkeys([*result.compartments, *shown, *tallies]))
    try:
        columns = [(result.log(name) if log else result[name]).tolist() for name in names]
    except KeyError as error:
        raise bad_request(error.args[0], "Name a definition or a named flow.") from None
    for warning in result.warnings:
        click.echo(f"warning: {warning}", err=True)
    if plot:
        from compartmental.present.figure import save
        from compartmental.present.figures.trajectory import draw

        save(draw(result, names), plot)
    if as_json:
        show(result, as_json)
        return
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["t", *(f"ln({name})" if log else name for name in names)])
    writer.writerows([f"{value:.12g}" for value in row] for row in zip(result.times, *columns, strict=True))


def _times(
    listed: str | None, until: float, points: int | None, step: float | None
) -> list[str] | list[float]:
    """By default a fixed-step method reports its own iterates, thinned to about a thousand."""
    if listed is not None:
        return listed.split(",")
    if not 0 < until < math.inf:
        raise bad_request(f"a run until {until} cannot be used", "Give a positive, finite time.")
    if points is None and step and 1 <= until / step < math.inf:
        gap = step * math.ceil(until / step / 1000)
        return [*(k * gap for k in range(math.ceil(until / gap * (1 - 1e-12)))), until]
    count = (points or 201) - 1
    return [until * k / count for k in range(count + 1)]

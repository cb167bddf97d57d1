"""The verb `run`."""

from pathlib import Path
from typing import Any

import click

from compartmental.cli.columns import echo_csv, names_in, output_times, time_options
from compartmental.cli.options import PLOT, show, verb
from compartmental.diagnostics import bad_request
from compartmental.model import Model


@verb("run")
@time_options(201)
@click.option(
    "--method",
    default="auto",
    help="auto, nsfd, patankar, patankar1, euler, rk4, irk4, stochastic or tau-leap.",
)
@click.option("--step", type=float, help="The step of a fixed-step method.")
@click.option("--denominator", metavar="FORMULA", help="For nsfd: h, exponential, or a formula in the step.")
@click.option("--rtol", type=float, default=1e-8, show_default=True, help="Relative tolerance.")
@click.option("--atol", type=float, help="Absolute tolerance; by default errors are relative.")
@click.option("--seed", type=click.IntRange(0), help="The seed of a stochastic run.")
@click.option(
    "--show",
    "shown",
    metavar="NAME",
    multiple=True,
    help="Add a definition, a named flow, or cumulative(NAME).",
)
@click.option("--accumulate", metavar="FLOW", multiple=True, help="Add the running total of a named flow.")
@click.option("--log", is_flag=True, help="Print natural logarithms, accurate in the deepest trough.")
@PLOT
def command(
    model: Model,
    as_json: bool,
    until: float,
    points: int | None,
    times: str | None,
    shown: tuple[str, ...],
    log: bool,
    plot: Path | None,
    **options: Any,
) -> None:
    """Simulate, and print CSV.

    \b
    Example:
      compartmental run sir --until 60 --plot sir.png
    """
    from compartmental.system import tallied_name

    asked = names_in(shown)
    options["accumulate"] += tuple(filter(None, map(tallied_name, asked)))
    result = model.run(
        output_times(times, until, points or 201, None if points else options["step"]), **options
    )
    tallies = [name for name in result.values if tallied_name(name)]
    names = list(dict.fromkeys([*result.compartments, *asked, *tallies]))
    try:
        columns = [result.log(name) if log else result[name] for name in names]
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
    echo_csv(
        {"t": result.times, **{f"ln({n})" if log else n: c for n, c in zip(names, columns, strict=True)}}
    )

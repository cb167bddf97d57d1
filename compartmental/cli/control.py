"""The verb `control`."""

from pathlib import Path
from typing import Any

import click

from compartmental.cli.options import PLOT, draw, echo_json, show, verb
from compartmental.cli.progress import waiting
from compartmental.diagnostics import ModelError
from compartmental.model import Model


@verb("control")
@click.option("--derive-only", is_flag=True, help="Print the optimality system and do not solve it.")
@click.option("--method", default="quasi-newton", help="quasi-newton (the default) or forward-backward.")
@click.option("--damping", default=0.5, show_default=True, help="Weight of the new control in that sweep.")
@click.option("--strategies", is_flag=True, help="Solve for every subset of the controls: ACER and ICER.")
@PLOT
def command(model: Model, as_json: bool, derive_only: bool, plot: Path | None, **options: Any) -> None:
    """Derive the optimality system, and solve the control problem.

    \b
    Example:
      compartmental control ozair2021 --strategies --plot control.png
    """
    conditions = model.hamiltonian()
    if derive_only:
        return show(conditions, as_json)
    try:
        result = waiting(model.optimal_control, **options)
    except ModelError as error:
        if any(d.code != "E901" for d in error.diagnostics):
            raise
        click.echo(f"Not solved: {error}", err=True)
        return show(conditions, as_json)
    if as_json:
        echo_json({**conditions.to_dict(), **result.to_dict()})
    else:
        click.echo(f"{result}\n\n{conditions}")
    draw(result, plot)
    if not result.converged:
        click.get_current_context().exit(1)

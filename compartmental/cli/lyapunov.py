"""The verb `lyapunov`."""

from compartmental.cli.options import show, verb
from compartmental.model import Model


@verb("lyapunov")
def command(model: Model, as_json: bool) -> None:
    """Prove or refute global stability.

    \b
    Example:
      compartmental lyapunov ozair2021
    """
    show(model.lyapunov(), as_json)

"""Where the grammar and the bundled specs are, in a wheel and in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent


def folder(name: str) -> Path:
    """The folder `grammars` or `specs`."""
    inside = _PACKAGE / name
    return inside if inside.is_dir() else _PACKAGE.parent / name


def bundled_specs() -> dict[str, Path]:
    """The bundled models by name, the papers first."""
    root = folder("specs")
    return {path.stem: path for path in [*sorted(root.glob("*.model")), *sorted(root.glob("*/*.model"))]}

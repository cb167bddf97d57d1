"""Writing a file so that a failure loses nothing."""

import os
import uuid
from pathlib import Path

from compartmental.diagnostics import bad_request


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace the file in one step, or leave it as it was."""
    target = Path(path)
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        try:
            draft.write_bytes(content.encode("utf-8") if isinstance(content, str) else content)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        remedy = "Name a file in a folder that exists and can be written to."
        raise bad_request(f"cannot write {target}: {error.strerror}", remedy) from None

"""One error for every way in which a file can be bad."""

import contextlib
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def damage_reported(path: Path) -> Iterator[None]:
    """Each library fails on a bad file in its own way; all become one error that names the file."""
    try:
        yield
    except (ImportError, PermissionError):
        raise
    except Exception as error:
        if isinstance(error, ValueError) and str(error).startswith(str(path)):
            raise
        raise ValueError(f"{path} is damaged or is not what its name says: {error}") from error

"""Turn a failure into one short message, and send the details to a log."""

import contextlib
import errno
import traceback
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import click

from edumarkets.errors import ConvergenceError, InputError
from edumarkets.paths import user_cache

LOG = "edumarkets.log"


class CommandError(Exception):
    """A failure whose ``details`` are too long for the terminal."""

    def __init__(self, message: str, details: str) -> None:
        super().__init__(message)
        self.details = details


@contextlib.contextmanager
def reported(folder: Path | None = None) -> Iterator[None]:
    """Exit with a message. The log goes to ``folder`` if that exists, else to the cache."""
    try:
        yield
    except BrokenPipeError:
        raise  # A reader such as `head` has seen enough, and Click exits quietly.
    except Exception as error:
        if isinstance(error, InputError | ConvergenceError | CommandError):
            message = str(error)
        elif isinstance(error, OSError) and error.errno == errno.ENOSPC:
            message = "The disk is full. Earlier results are untouched: free some space and rerun."
        else:
            message = f"{type(error).__name__}: {error}"
        details = error.details if isinstance(error, CommandError) else traceback.format_exc()
        log = (folder if folder and folder.is_dir() else user_cache()) / LOG
        with contextlib.suppress(OSError):
            log.parent.mkdir(parents=True, exist_ok=True)
            with log.open("a", encoding="utf-8") as stream:
                stream.write(f"--- {datetime.now():%Y-%m-%d %H:%M:%S} {message}\n{details}\n")
            message += f"\nDetails: {log}"
        raise click.ClickException(message) from error

"""Where a command's words go, and how its errors become exit statuses."""

import json
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from strewn.cluster.errors import SweepError
from strewn.storage.errors import StoreError, StoreFailure
from strewn.tasks.errors import StudyError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, because the progress bar swaps the stream to print above itself.
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


class Console:
    def __init__(self, out: TextIO, as_json: bool) -> None:
        self.out, self.as_json = out, as_json

    def show(self, data: dict[str, Any], render: Callable[[dict[str, Any]], str]) -> None:
        text = json.dumps(data, indent=2, allow_nan=False) if self.as_json else render(data)
        try:
            print(text, file=self.out, flush=True)
        except BrokenPipeError:  # as with `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), self.out.fileno())

    def warn(self, data: dict[str, Any]) -> None:
        for warning in data["warnings"]:
            logging.getLogger("strewn").warning("%s", warning)

    def stop(self, message: str, status: int) -> SystemExit:
        print(
            message if status == INTERRUPTED else f"error: {message}", file=sys.stderr, flush=True
        )
        if self.as_json:
            self.show({"error": message}, str)
        return SystemExit(status)


def _interrupt_once(number: int, frame: Any) -> None:
    # Tidying up is quick, and a second Ctrl-C in the middle of it would only make a mess.
    signal.signal(signal.SIGINT, lambda number, frame: os._exit(INTERRUPTED))
    raise KeyboardInterrupt


@contextmanager
def console(as_json: bool = False, interrupted: str = "Interrupted.") -> Iterator[Console]:
    """Standard output is kept for the answer. What models and workers print goes to stderr."""
    sys.stdout.flush()
    out = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors="replace")
    os.dup2(2, 1)
    logger = logging.getLogger("strewn")
    logger.handlers, logger.propagate = [_Notices()], False
    logger.setLevel(logging.INFO)
    for number in (signal.SIGINT, signal.SIGTERM):  # either way, batch jobs must be cancelled
        signal.signal(number, _interrupt_once)
    opened = Console(out, as_json)
    try:
        yield opened
    except (StudyError, StoreError) as error:
        raise opened.stop(str(error), BAD_INPUT) from None
    except (SweepError, StoreFailure) as error:
        opened.stop(str(error), FAILED)
        _leave(FAILED)
    except KeyboardInterrupt:
        opened.stop(interrupted, INTERRUPTED)
        _leave(INTERRUPTED)


def _leave(status: int) -> None:
    """Without waiting for tasks, which can write no more."""
    sys.stdout.flush()
    os._exit(status)

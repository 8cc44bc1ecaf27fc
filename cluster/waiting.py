"""Waiting for work that cannot be polled, while still answering Ctrl-C and `cancel`."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")

TICK_SECONDS = 0.25


def awaited(work: Callable[[], T], tick: Callable[[], None]) -> T:
    """Do the work once, on a thread of its own, and tick until it ends.

    If a tick or a signal raises, the work is left behind, so it must do no harm by going on.
    """
    answer: Future[T] = Future()

    def run() -> None:
        try:
            answer.set_result(work())
        except BaseException as error:
            answer.set_exception(error)

    (thread := threading.Thread(target=run, name="strewn-wait", daemon=True)).start()
    thread.join(TICK_SECONDS)
    while not answer.done():
        tick()
        thread.join(TICK_SECONDS)
    return answer.result()

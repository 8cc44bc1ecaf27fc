"""Progress on standard error: a bar on a terminal, plain lines in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from strewn.cluster.progress import Progress, Show
from strewn.render.streams import say


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds < 5400:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 172_800 else f"{seconds / 86_400:.1f} days"


def describe(progress: Progress) -> str:
    share = 100 * progress.done // progress.total  # rounded down, so 100% means finished
    parts = [f"{progress.done:,} of {progress.total:,} runs ({share}%)"]
    if progress.failed:
        parts.append(f"{progress.failed:,} failed")
    if rate := progress.rate:
        parts.append(f"{rate:,.0f} runs/s" if rate >= 100 else f"{rate:.3g} runs/s")
        parts.append(f"{duration(progress.seconds_left or 0)} left")
    return ", ".join(parts)


class _Lines:
    """A line for each stage, and others ever more rarely, so that a day's log stays short."""

    def __init__(self) -> None:
        self.started = self.printed = time.monotonic()
        self.last: Progress | None = None

    def __call__(self, progress: Progress) -> None:
        now = time.monotonic()
        due = now - self.printed >= min(max((now - self.started) / 10, 2), 60)
        if (
            self.last is None
            or progress.stage != self.last.stage
            or (due and progress != self.last)
        ):
            detail = (
                f"{progress.total:,} runs" if progress.stage == "starting" else describe(progress)
            )
            say(f"{progress.stage}: {detail}")
            self.printed, self.last = now, progress


@contextmanager
def _bar() -> Iterator[Show]:
    from rich import progress as rich
    from rich.console import Console

    columns = (
        rich.SpinnerColumn(),
        rich.BarColumn(bar_width=16),
        rich.TextColumn("{task.description}"),
    )
    with rich.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("")

        def show(progress: Progress) -> None:
            text = describe(progress) if progress.stage == "running" else progress.stage
            bar.update(task, description=text, completed=progress.done, total=progress.total + 1e-6)

        yield show


@contextmanager
def progress_display(wanted: bool) -> Iterator[Show]:
    if wanted and sys.stderr and sys.stderr.isatty():
        with _bar() as show:
            yield show
    else:
        yield _Lines() if wanted else lambda progress: None

"""The commands that run a model, once their arguments are parsed. `--help` need not load these."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import typer

from strewn.api.calls import carry_out
from strewn.cli.console import FAILED, Console
from strewn.cli.options import given
from strewn.cluster.backends.base import Backend
from strewn.methods.compare import Compare
from strewn.methods.optimize.method import Optimize
from strewn.methods.precision import Finished, ToPrecision, at_first_size
from strewn.render.text.commands import submitted_text
from strewn.render.text.methods import comparison_text, optimum_text
from strewn.render.text.summary import summary_text
from strewn.results.status import status_of
from strewn.storage.locations import locate
from strewn.study.study import Study
from strewn.sweeps.clusters import choose_backend
from strewn.sweeps.submission import detach, dry_run
from strewn.sweeps.sweep import Options


class Flags(NamedTuple):
    """What the flags that these commands share have asked for."""

    study: Study
    store: str
    backend: Backend
    options: Options

    @classmethod
    def of(
        cls,
        study: Path,
        store: str | None,
        design: Mapping[str, object],
        where: tuple[str | None, int | None, Path | None],
        chunk_size: int | None,
        overwrite: bool,
        retry_failed: bool = False,
    ) -> "Flags":
        loaded = Study.from_file(study, **given(**design))
        options = Options.checked(chunk_size, overwrite, retry_failed)
        store = f"{study.stem}.zarr" if store is None else store
        return cls(loaded, store, choose_backend(*where), options)


def run_sweep(out: Console, flags: Flags, only_scripts: bool, detached: bool) -> None:
    if only_scripts:
        scripts = dry_run(flags.backend, detached)
        out.show(scripts.rstrip, scripts=scripts)
    elif detached:
        location = locate(flags.store)
        detach(flags.study, location, flags.backend, flags.options, at_first_size)
        status = status_of(location)
        out.show(lambda: submitted_text(status, location), status, store=location)
    else:
        show_finished(out, carry_out(ToPrecision(), *flags))


def show_finished(out: Console, finished: Finished) -> None:
    stored, summary = finished
    out.show(lambda: summary_text(summary, stored.location), summary)
    if all(case.note for case in summary.cases):
        raise typer.Exit(FAILED)


def run_comparison(out: Console, flags: Flags, designs: list[str]) -> None:
    result = carry_out(Compare(designs), *flags)
    out.show(lambda: comparison_text(result), result)


def run_search(out: Console, flags: Flags) -> None:
    result = carry_out(Optimize(), *flags)
    out.show(lambda: optimum_text(result), result)

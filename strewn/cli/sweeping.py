"""The commands that run a model, once their arguments are parsed. `--help` need not load these."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import typer

from strewn.api.calls import carry_out, detached
from strewn.cli.console import FAILED, Console
from strewn.cli.options import given
from strewn.cluster.backends.base import Backend
from strewn.methods.compare import Compare
from strewn.methods.optimize.method import Optimize
from strewn.methods.precision import Finished, ToPrecision
from strewn.methods.rare.method import Rare
from strewn.render.text.commands import submitted_text
from strewn.render.text.methods import comparison_text, optimum_text
from strewn.render.text.rare import rare_text
from strewn.render.text.summary import summary_text
from strewn.results.rare import RareResult
from strewn.results.stored import StoredSweep
from strewn.storage.locations import locate
from strewn.study.schema import RareTable
from strewn.study.study import Study, with_tables
from strewn.sweeps.clusters import choose_backend
from strewn.sweeps.submission import dry_run
from strewn.sweeps.sweep import Options

log = logging.getLogger(__name__)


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


def run_sweep(
    out: Console, flags: Flags, only_scripts: bool, submitted: bool, rare: bool = False
) -> None:
    if only_scripts:
        scripts = dry_run(flags.backend, submitted)
        out.show(scripts.rstrip, scripts=scripts)
    elif submitted:
        location = detached(flags.study, locate(flags.store), flags.backend, flags.options, rare)
        status = StoredSweep(location).status()
        out.show(lambda: submitted_text(status, location), status, store=location)
    else:
        show_finished(out, carry_out(ToPrecision(), *flags), flags.store)


def show_finished(out: Console, finished: Finished | RareResult, store: str) -> None:
    if isinstance(finished, RareResult):
        out.show(lambda: rare_text(finished, locate(store)), finished)
        answered = any(case.probability is not None for case in finished.cases)
    else:
        stored, summary = finished
        out.show(lambda: summary_text(summary, stored.location), summary)
        risk = summary.risk
        answered = risk.answered if risk else not all(case.note for case in summary.cases)
    if not answered:
        raise typer.Exit(FAILED)


def for_rare(flags: Flags, runs: int | None, method: str | None, replicates: int | None) -> Flags:
    """There, the flags replace keys of [rare]."""
    if replicates is not None:
        log.warning("--replicates is ignored: the final sample measures its own error.")
    table = (flags.study.tables.rare or RareTable()).model_dump(exclude_none=True)
    return flags._replace(
        study=with_tables(flags.study, rare=table | given(max_runs=runs, method=method))
    )


def run_rare(out: Console, flags: Flags) -> None:
    show_finished(out, carry_out(Rare(), *flags), flags.store)


def run_comparison(out: Console, flags: Flags, designs: list[str]) -> None:
    result = carry_out(Compare(designs), *flags)
    out.show(lambda: comparison_text(result), result)


def run_search(out: Console, flags: Flags) -> None:
    result = carry_out(Optimize(), *flags)
    out.show(lambda: optimum_text(result), result)

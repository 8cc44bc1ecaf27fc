"""The commands."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

import strewn
from strewn.cli import options as opt
from strewn.cli import text
from strewn.cli.console import FAILED, Console, console, whole_command
from strewn.cli.tuning import tune_process
from strewn.display.comparison import comparison_text
from strewn.display.optimum import optimum_text
from strewn.display.streams import say
from strewn.display.summary import summary_text

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _on_interrupt(overwrite: bool = False) -> str:
    if overwrite:
        return (
            "Interrupted. To go on, leave out --overwrite, which would discard the finished runs."
        )
    return "Interrupted. Finished runs are kept: run the same command to go on."


def _version(wanted: bool) -> None:
    if wanted:
        print(f"strewn {strewn.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Run a model many times over uncertain inputs, and see how widely the results scatter.

    Start with `strewn example impact`, then `strewn run impact.toml`.
    """


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None,
    folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path(),
    as_json: opt.AsJson = False,
) -> None:
    """List the packaged examples, or write one out to edit."""
    from strewn.examples import catalogue, write_example

    with console(as_json) as out:
        if name is None:
            out.show({"examples": catalogue()}, text.examples_text)
        else:
            out.show({"files": list(map(str, write_example(name, folder)))}, text.written_text)


@app.command()
def check(
    study: opt.StudyFile,
    runs: opt.Runs = None,
    method: opt.Method = None,
    as_json: opt.AsJson = False,
) -> None:
    """Validate a study, describe its inputs, and make one nominal run."""
    with console(as_json) as out:
        report = strewn.check(strewn.Study.from_file(study, **opt.given(runs=runs, method=method)))
        out.warn(report)
        out.show(report, text.check_text)
    if report["nominal"]["error"]:
        raise typer.Exit(FAILED)


@app.command()
def run(
    study: opt.StudyFile,
    store: opt.StoreOption = None,
    runs: opt.Runs = None,
    method: opt.Method = None,
    seed: opt.Seed = None,
    replicates: opt.Replicates = None,
    chunk_size: opt.ChunkSize = None,
    outputs_only: opt.OutputsOnly = False,
    overwrite: opt.Overwrite = False,
    retry_failed: opt.RetryFailed = False,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    cluster: opt.Cluster = None,
    dry_run: opt.DryRun = False,
    as_json: opt.AsJson = False,
) -> None:
    """Run a study, or resume it if its store exists, and print the summary."""
    with console(as_json, _on_interrupt(overwrite)) as out:
        design = opt.given(runs=runs, method=method, seed=seed, replicates=replicates)
        loaded = strewn.Study.from_file(
            study, **design, **opt.given(outputs_only=outputs_only or None)
        )
        if dry_run:
            _show_scripts(out, scheduler, workers, cluster, detached=False)
            return
        result = strewn.run(
            loaded,
            opt.store_for(study, store),
            scheduler,
            workers=workers,
            cluster=cluster,
            chunk_size=chunk_size,
            overwrite=overwrite,
            retry_failed=retry_failed,
            progress=True,
        )
        _show_sweep(out, result)


@app.command()
def submit(
    study: opt.StudyFile,
    store: opt.StoreOption = None,
    runs: opt.Runs = None,
    method: opt.Method = None,
    seed: opt.Seed = None,
    replicates: opt.Replicates = None,
    chunk_size: opt.ChunkSize = None,
    outputs_only: opt.OutputsOnly = False,
    overwrite: opt.Overwrite = False,
    retry_failed: opt.RetryFailed = False,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    cluster: opt.Cluster = None,
    dry_run: opt.DryRun = False,
    as_json: opt.AsJson = False,
) -> None:
    """As run, but return at once and leave the sweep running."""
    with console(as_json) as out:
        design = opt.given(runs=runs, method=method, seed=seed, replicates=replicates)
        loaded = strewn.Study.from_file(
            study, **design, **opt.given(outputs_only=outputs_only or None)
        )
        if dry_run:
            _show_scripts(out, scheduler, workers, cluster, detached=True)
            return
        result = strewn.submit(
            loaded,
            opt.store_for(study, store),
            scheduler,
            workers=workers,
            cluster=cluster,
            chunk_size=chunk_size,
            overwrite=overwrite,
            retry_failed=retry_failed,
        )
        out.show({"store": result.store, **result.status()}, text.submitted_text)


@app.command()
def compare(
    study: opt.StudyFile,
    methods: Annotated[str, typer.Option("--methods", metavar="A,B,C", help="The designs.")],
    store: opt.StoreOption = None,
    runs: opt.Runs = None,
    method: opt.Method = None,
    seed: opt.Seed = None,
    replicates: opt.Replicates = None,
    chunk_size: opt.ChunkSize = None,
    overwrite: opt.Overwrite = False,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    cluster: opt.Cluster = None,
    as_json: opt.AsJson = False,
) -> None:
    """Run a study under several designs, and compare their errors."""
    from strewn.comparison import method_names

    with console(as_json, _on_interrupt(overwrite)) as out:
        names = method_names([*methods.split(","), method or ""])
        design = opt.given(runs=runs, method=names[0], seed=seed, replicates=replicates)
        report = strewn.compare(
            strewn.Study.from_file(study, **design),
            names,
            opt.store_for(study, store),
            scheduler,
            workers=workers,
            cluster=cluster,
            chunk_size=chunk_size,
            overwrite=overwrite,
            progress=True,
        )
        out.show(report, comparison_text)


@app.command()
def optimize(
    study: opt.StudyFile,
    store: opt.StoreOption = None,
    runs: opt.Runs = None,
    method: opt.Method = None,
    seed: opt.Seed = None,
    replicates: opt.Replicates = None,
    chunk_size: opt.ChunkSize = None,
    overwrite: opt.Overwrite = False,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    cluster: opt.Cluster = None,
    as_json: opt.AsJson = False,
) -> None:
    """Find the best design that meets the limits' reliability, and check it by sampling."""
    with console(as_json, _on_interrupt(overwrite)) as out:
        design = opt.given(runs=runs, method=method, seed=seed, replicates=replicates)
        result = strewn.optimize(
            strewn.Study.from_file(study, **design),
            opt.store_for(study, store),
            scheduler,
            workers=workers,
            cluster=cluster,
            chunk_size=chunk_size,
            overwrite=overwrite,
            progress=True,
        )
        out.show(result, optimum_text)


@app.command()
def resume(
    store: opt.Store,
    retry_failed: opt.RetryFailed = False,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    cluster: opt.Cluster = None,
    as_json: opt.AsJson = False,
) -> None:
    """Finish a sweep from its store alone. This runs the model source that the store holds."""
    with console(as_json, _on_interrupt()) as out:
        result = strewn.resume(
            store,
            scheduler,
            workers=workers,
            cluster=cluster,
            retry_failed=retry_failed,
            progress=True,
        )
        _show_sweep(out, result)


@app.command()
def status(
    store: opt.Store,
    watch: Annotated[bool, typer.Option("--watch", help="Follow it until it stops.")] = False,
    as_json: opt.AsJson = False,
) -> None:
    """Say how far a sweep has come."""
    with console(as_json) as out:
        # It follows whichever sweep is in the store.
        result, said = strewn.Result(strewn.open(store).store), ""
        while (report := result.status())["state"] == "running" and watch:
            if (line := text.status_line(report)) != said:
                say(said := line)
            time.sleep(2)
        out.show(report, text.status_text)


@app.command()
def cancel(store: opt.Store, as_json: opt.AsJson = False) -> None:
    """Stop a sweep's driver and its jobs. The store can be resumed."""
    with console(as_json) as out:
        result = strewn.open(store)
        out.show({"stopped": result.cancel(), **result.status()}, text.cancelled_text)


@app.command()
def summary(store: opt.Store, as_json: opt.AsJson = False) -> None:
    """Print the statistics of a store, finished or not."""
    with console(as_json) as out:
        result = strewn.open(store)
        report = result.summary()
        out.warn(report)
        out.show(report, lambda summary: summary_text(summary, result.store))
    if report["damaged"]:
        raise typer.Exit(FAILED)


@app.command()
def verify(store: opt.Store, as_json: opt.AsJson = False) -> None:
    """Check every stored value against its checksum."""
    with console(as_json) as out:
        report = strewn.open(store).verify()
        out.show(report, text.verify_text)
    if not report["ok"]:
        raise typer.Exit(FAILED)


@app.command()
def export(
    store: opt.Store,
    output: Annotated[
        Path,
        typer.Option("-o", "--output", metavar="FILE", help=".csv, .parquet, .geojson or .kml"),
    ],
    as_json: opt.AsJson = False,
) -> None:
    """Write the runs as a table, or the footprints as a map."""
    with console(as_json) as out:
        report = {"file": str(output), "rows": strewn.open(store).export(output)}
        what = "features" if output.suffix.lower() in (".geojson", ".kml") else "runs"
        out.show(report, lambda data: f"Wrote {data['rows']:,} {what} to {data['file']}")


@app.command()
def report(
    store: opt.Store,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="Default: <store name>.html"),
    ] = None,
    case: Annotated[
        str | None, typer.Option(metavar="NAME", help="The case to show in detail.")
    ] = None,
    as_json: opt.AsJson = False,
) -> None:
    """Write a report as one HTML file, which works offline."""
    with console(as_json) as out:
        result = strewn.open(store)
        output = output or Path(f"{Path(result.store).name.removesuffix('.zarr')}.html")
        shown = result.report(output, case=case)
        out.warn(shown)
        out.show({"file": str(output)}, lambda data: f"Wrote {data['file']}")
    if shown["damaged"]:
        raise typer.Exit(FAILED)


def _show_scripts(
    out: Console, scheduler: str | None, workers: int | None, cluster: Path | None, detached: bool
) -> None:
    from strewn.clusters import choose_backend
    from strewn.detached.submission import dry_run

    scripts = dry_run(choose_backend(scheduler, workers, cluster), detached)
    out.show({"scripts": scripts}, lambda data: str(data["scripts"]).rstrip())


def _show_sweep(out: Console, result: "strewn.Result") -> None:
    report = result._summary or result.summary()  # a copy of a large one takes seconds
    out.show(report, lambda summary: summary_text(summary, result.store))
    if all(case["note"] for case in report["cases"]):
        raise typer.Exit(FAILED)


def main() -> None:
    tune_process()
    with whole_command(sys.argv[1:]):
        app(prog_name="strewn")

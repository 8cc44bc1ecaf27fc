"""The arguments and flags that commands share."""

from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated, Any

import typer


def _whole(text: str) -> int:
    """Takes 1000000, 1_000_000 and 1e6."""
    try:
        value = Decimal(text)
        if value.is_finite() and value.adjusted() < 30 and value == int(value):
            return int(value)
    except InvalidOperation:
        pass
    raise typer.BadParameter(f'"{text}" is not a whole number such as 1000, 1_000 or 1e3')


def _count(flag: str, text: str) -> Any:
    return typer.Option(flag, parser=_whole, metavar="N", help=text)


StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file in TOML.")]
Store = Annotated[
    str, typer.Argument(metavar="STORE", help="A store's folder, or s3://BUCKET/NAME.")
]
StoreOption = Annotated[
    str | None, typer.Option("--store", metavar="PATH", help="Default: <study name>.zarr here.")
]
Runs = Annotated[int | None, _count("--runs", "Runs in each replicate.")]
MostRuns = Annotated[int | None, _count("--runs", "The most runs to spend on a case.")]
DesignName = Annotated[str | None, typer.Option("--method", metavar="NAME", help="The design.")]
Seed = Annotated[int | None, _count("--seed", "The design's seed.")]
Replicates = Annotated[int | None, _count("--replicates", "Independent repeats of the design.")]
ChunkSize = Annotated[
    int | None, _count("--chunk-size", "Runs in a chunk. Default: by their cost.")
]
Workers = Annotated[int | None, _count("--workers", "Local workers. Default: one for each core.")]
SchedulerAddress = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Use a running Dask scheduler.")
]
Cluster = Annotated[
    Path | None, typer.Option("--cluster", metavar="FILE", help="A cluster file in TOML.")
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Print the job scripts, and stop.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the store's runs.")]
OutputsOnly = Annotated[
    bool,
    typer.Option("--outputs-only", help="Store no inputs; draw them again when they are read."),
]
RetryFailed = Annotated[bool, typer.Option("--retry-failed", help="Run the failed runs again.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


def given(**options: object) -> dict[str, object]:
    return {name: value for name, value in options.items() if value is not None}

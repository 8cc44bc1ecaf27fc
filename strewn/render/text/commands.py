"""The other commands' answers, for a person to read."""

import shlex
from collections.abc import Mapping
from pathlib import Path

from strewn.cluster.progress import Progress
from strewn.render.passages import Grid, Quoted, as_text, design_text, figure
from strewn.render.progress import describe, duration
from strewn.results.preview import Preview
from strewn.results.status import SweepStatus
from strewn.results.verification import Verification

_MOST_DAMAGE = 50


def examples_text(examples: Mapping[str, str]) -> str:
    grid = Grid([["example", "what it is"], *map(list, examples.items())], left=2)
    return f"{grid}\n\nWrite one out with: strewn example NAME [DIR]"


def written_text(files: list[str]) -> str:
    study = next(file for file in files if file.endswith(".toml"))
    command = "optimize" if "[optimize]" in Path(study).read_text("utf-8") else "run"
    return f"Wrote {', '.join(files)}\nNext: strewn {command} {shlex.quote(study)}"


def check_text(report: Preview) -> str:
    rows = [["input", "distribution", "mean", "std", "min", "0.1%", "99.9%", "max"]]
    for name, entry in report.inputs.items():
        std = entry.std
        digits = 15 if entry.dist == "constant" else 5
        tails = [figure(value, digits, std) for value in (entry.quantiles or {}).values()]
        low = "-inf" if entry.min is None else figure(entry.min, digits, std)
        high = "inf" if entry.max is None else figure(entry.max, digits, std)
        spread = [figure(std, 5), low, *tails, high] if tails else [""] * 5
        rows.append([name, entry.dist, figure(entry.mean, digits, std), *spread])
    nominal = report.nominal
    values = [
        ["output", "nominal run"],
        *([k, figure(x, 10)] for k, x in nominal.outputs.items()),
    ]
    run = Quoted("The nominal run failed:", nominal.error) if nominal.error else Grid(values)
    heading = f"{report.title}\nThe study is valid: {design_text(report, report.design)}".lstrip()
    several = report.total > report.runs * report.replicates
    return as_text([heading, Grid(rows, 2, f"Case {report.case}" * several), run])


def status_line(status: SweepStatus) -> str:
    progress = Progress("running", status.done, status.total, status.failed, status.rate)
    return f"{status.state}: {describe(progress)}"


def _driver_line(status: SweepStatus) -> str:
    driver, advice = status.driver, " `strewn resume` goes on." * (status.done < status.total)
    if driver is None:
        return f"No driver is running.{advice}"
    where = f"job {driver.job}" if driver.job else f"process {driver.pid}"
    where += f" on {driver.host}" if driver.host else ""
    if driver.alive:
        return f"The driver is {'queued' if driver.state == 'queued' else 'alive'}: {where}."
    ended = "is gone, last heard from" if driver.state == "gone" else "ended"
    return f"The driver ({where}) {ended} {duration(driver.seconds_silent)} ago.{advice}"


def status_text(status: SweepStatus) -> str:
    chunks = status.chunks
    stored = f"; {chunks.done:,} of {chunks.total:,} chunks" if chunks.total else ""
    lines = [status.title, status_line(status), design_text(status, {}) + stored]
    lines += [_driver_line(status), f"error: {status.error}" if status.error else ""]
    return "\n".join(filter(None, [*lines, *(f"  {line}" for line in status.log[-8:])]))


def submitted_text(status: SweepStatus, location: str) -> str:
    store = shlex.quote(location)
    return f"Submitted. {_driver_line(status)}\nFollow it with: strewn status {store}"


def cancelled_text(status: SweepStatus, stopped: bool) -> str:
    return f"{'Cancelled' if stopped else 'No driver was running'}.\n{status_line(status)}"


def verify_text(report: Verification) -> str:
    chunks, damaged = report.chunks, report.damaged
    lines = [
        (f"chunk {entry.chunk}: " if entry.chunk else "") + entry.problem
        for entry in damaged[:_MOST_DAMAGE]
    ]
    if len(damaged) > _MOST_DAMAGE:
        lines.append(f"and {len(damaged) - _MOST_DAMAGE:,} more (see --json)")
    counts = f"{chunks.sound:,} of {chunks.total:,} chunks are sound"
    counts += f"; {chunks.not_run:,} are not run yet" if chunks.not_run else ""
    verdict = f"OK: {counts}." if report.ok else f"DAMAGED: {counts}. `strewn resume` mends it."
    return "\n".join([*lines, verdict])

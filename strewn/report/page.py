"""Puts a report's sections into one HTML page."""

from collections.abc import Callable, Sequence
from importlib import resources
from typing import TYPE_CHECKING

import jinja2

from strewn.cluster.run_reader import Reader
from strewn.cluster.survey import surveyed
from strewn.display.blocks import Json, Table
from strewn.display.summary import headline_blocks, state_line
from strewn.display.wording import for_caller
from strewn.report.drawing import styled
from strewn.report.sections import (
    Section,
    SweepReport,
    comparison_section,
    optimum_section,
    reproduction_section,
)
from strewn.storage.creation import holds_store
from strewn.storage.inner import inner_store, load_note

if TYPE_CHECKING:
    from distributed import Client

_PROBLEM = ("model", "inputs", "correlation", "outputs", "cases")


def render(title: str, sections: Sequence[Section], whole_page: bool) -> str:
    source = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    shown = [section for section in sections if section.items or section.state]
    return environment.from_string(source).render(
        title=title, sections=shown, whole_page=whole_page
    )


def summary_html(summary: Json) -> str:
    """For a notebook."""
    blocks = headline_blocks(summary)
    for table in (block for block in blocks if isinstance(block, Table)):
        table.caption = for_caller(table.caption)
    fitted = (for_caller(block) if isinstance(block, str) else block for block in blocks)
    section = Section("", [*fitted], state_line(summary), tuple(summary["warnings"]))
    return render(summary["title"], [section], whole_page=False)


def report_html(
    location: str, read: Callable[[str], Reader], case: str | None, client: "Client | None"
) -> tuple[str, Json]:
    """The page, and the summary of the sweep that it shows in detail."""
    notes = {kind: note for kind in ("optimize", "compare") if (note := load_note(location, kind))}
    shown, title, command = location, "Result", "strewn run study.toml"
    if holds_store(location) or not notes:
        study = read(location).store.manifest.study
        # A folder may also hold what came of an earlier, different study.
        notes = {
            k: n
            for k, n in notes.items()
            if all(n["study"].get(key) == study.get(key) for key in _PROBLEM)
        }
    elif optimum := notes.get("optimize"):
        shown, study = inner_store(location, "optimize", optimum["last_sweep"]), optimum["study"]
        title, command = "At the optimum", "strewn optimize study.toml"
    else:
        methods, study = notes["compare"]["methods"], notes["compare"]["study"]
        method = notes["compare"]["reference"] or next(iter(methods))
        shown, title = inner_store(location, "compare", method), f"Result by {method}"
        command = f"strewn compare study.toml --methods {','.join(methods)}"
    with styled(), surveyed(read(shown), client) as (graph, survey):
        sweep = SweepReport(graph, survey, case)
        extras = [
            (optimum_section if kind == "optimize" else comparison_section)(note)
            for kind, note in notes.items()
        ]
        own = [*sweep.answer(title), *sweep.details()]
    sections = [*own, *extras] if shown == location else [*extras, *own]
    sections.append(reproduction_section(study, sweep.manifest, command))
    return render(study["title"] or "Dispersion study", sections, whole_page=True), sweep.summary

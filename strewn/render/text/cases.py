"""Many cases at a glance."""

from collections.abc import Sequence
from itertools import groupby

from strewn.render.flight.text import TABLE_HEADER, ellipses_of, table_cells, worst_footprint_lines
from strewn.render.passages import (
    Grid,
    Passage,
    chance_text,
    failure_text,
    figure,
    percent,
    shortened,
    with_unit,
)
from strewn.render.text.outputs import event_text
from strewn.results.case_summary import CaseSummary
from strewn.tasks.estimators.joint_yield import YieldEstimator
from strewn.tasks.estimators.probability import ReliabilityEstimator

_MOST_LIMITS = 2


def _span(cases: list[CaseSummary]) -> str:
    first, last = cases[0].name, cases[-1].name
    return f"Case {first}" if len(cases) == 1 else f"{len(cases):,} cases, {first} to {last}"


def worst_passages(cases: Sequence[CaseSummary]) -> list[Passage]:
    """The worst case of the footprint, of each area and of each limit."""
    lines = list(worst_footprint_lines(cases))
    yields = ((case.found(YieldEstimator), case.name) for case in cases)
    if counted := [
        (each.chance, case) for each, case in yields if each and each.chance.value is not None
    ]:
        lowest, where = min(counted, key=lambda pair: pair[0].value or 0)
        lines.append(f"Lowest yield, in case {where}: {chance_text(lowest)}{failure_text(lowest)}")
    for name, output in cases[0].outputs.items():
        chances = ((case.found(ReliabilityEstimator)[name], case.name) for case in cases)
        if found := [(each, case) for each, case in chances if each and each.value is not None]:
            chance, case = min(found, key=lambda pair: pair[0].value or 0)
            lines.append(
                f"Lowest P({event_text(output)}), in case {case}: {chance_text(chance)}"
                + failure_text(chance)
            )
    groups = groupby(cases, lambda case: case.note)
    notes = [f"{_span(list(group))}: {note}" for note, group in groups if note]
    notes = notes[:5] + ["and others (see --json)"] * (len(notes) > 5)
    return shortened(lines, "lines") + shortened(notes, "")


def case_table(cases: Sequence[CaseSummary], most: int) -> list[Passage]:
    if not (usable := [case for case in cases if not case.note]):
        return []
    count = min(len(usable), most)
    shown = [usable[round(i * (len(usable) - 1) / max(count - 1, 1))] for i in range(count)]
    mapped, outputs = any(map(ellipses_of, usable)), usable[0].outputs
    with_limits = [name for name, output in outputs.items() if output.reliability]
    limited = with_limits[:_MOST_LIMITS]
    names = [] if mapped else list(dict.fromkeys([*limited, *outputs]))[:3]
    rows = [
        [
            "case",
            *TABLE_HEADER,
            *(
                with_unit(f"{name} {key}", outputs[name].variable.unit)
                for name in names
                for key in ("mean", "std")
            ),
        ]
    ]
    rows[0] += [*(f"P({event_text(outputs[name])})" for name in limited), "failed"]
    for case in shown:
        row = table_cells(case)
        for output in (case.outputs[name] for name in names):
            row += [
                figure(output.mean.value, 4, output.dispersion.std),
                figure(output.dispersion.std),
            ]
        chances = (case.outputs[name].reliability for name in limited)
        row += [percent(each.value) for each in chances if each]
        rows.append([case.name, *row, f"{case.failed:,}" if case.failed else "-"])
    parts = (
        (count, len(cases) if count < len(usable) else 0, "cases"),
        (len(names), 0 if mapped else len(outputs), "outputs"),
        (len(limited), len(with_limits), "limits"),
    )
    cut = [f"{kept:,} of {total:,} {what}" for kept, total, what in parts if kept < total]
    return [Grid(rows, caption=f"{', '.join(cut)}; --json has them all" if cut else "")]

"""Many cases at a glance."""

from itertools import groupby

from strewn.display.blocks import Block, Json, Table, figure, percent
from strewn.display.outputs import chance_text, event_text, length, position, shortened, size_label

_MOST_LIMITS = 2


def _span(cases: list[Json]) -> str:
    first, last = cases[0]["name"], cases[-1]["name"]
    return f"Case {first}" if len(cases) == 1 else f"{len(cases):,} cases, {first} to {last}"


def worst_blocks(cases: list[Json]) -> list[Block]:
    """The largest footprint, the likeliest impact in each area, and each limit's worst case."""
    lines = []
    if landed := [case for case in cases if case["ellipses"]]:
        case = max(landed, key=lambda case: case["ellipses"][0]["semi_major_m"])
        ellipse = case["ellipses"][0]
        axes = f"{length(ellipse['semi_major_m'])} by {length(ellipse['semi_minor_m'])}"
        lines.append(
            f"Longest ellipse ({size_label(ellipse)}): semi-axes {axes}, in case {case['name']}"
        )
    for name in cases[0]["areas"]:
        if known := [case for case in cases if case["areas"][name]["probability"] is not None]:
            case = max(
                known,
                key=lambda case: (
                    case["areas"][name]["probability"],
                    case["areas"][name]["interval"],
                ),
            )
            where = (
                f"in case {case['name']}" if case["areas"][name]["probability"] else "in any case"
            )
            lines.append(
                f"Highest P(impact in {name}), {where}: {chance_text(case['areas'][name])}"
            )
    for name, output in cases[0]["outputs"].items():
        if known := [
            case for case in cases if case["outputs"][name].get("probability") is not None
        ]:
            case = min(known, key=lambda case: case["outputs"][name]["probability"])
            event, chance = event_text(name, output["limits"]), chance_text(case["outputs"][name])
            lines.append(f"Lowest P({event}), in case {case['name']}: {chance}")
    notes = [
        f"{_span(list(group))}: {note}"
        for note, group in groupby(cases, lambda case: case["note"])
        if note
    ]
    return shortened(lines, "lines") + shortened(
        notes[:5] + ["and others (see --json)"] * (len(notes) > 5), ""
    )


def case_table(cases: list[Json], most: int) -> list[Block]:
    if not (known := [case for case in cases if not case["note"]]):
        return []
    count = min(len(known), most)
    shown = [known[round(i * (len(known) - 1) / max(count - 1, 1))] for i in range(count)]
    mapped = any(case["ellipses"] for case in known)
    outputs = known[0]["outputs"]
    with_limits = [name for name in outputs if "limits" in outputs[name]]
    limited = with_limits[:_MOST_LIMITS]
    names = [] if mapped else list(dict.fromkeys([*limited, *outputs]))[:3]
    rows = [["case", "mean impact", "semi-major", "semi-minor", "azimuth", "holds"]]
    rows[0] += [f"{name} {key}" for name in names for key in ("mean", "std")]
    rows[0] += [*(f"P({event_text(name, outputs[name]['limits'])})" for name in limited), "failed"]
    for case in shown:
        row = ["-"] * 5
        for e in case["ellipses"][:1]:
            row = [
                position(e["latitude"], e["longitude"], 3),
                length(e["semi_major_m"]),
                length(e["semi_minor_m"]),
            ]
            row += [f"{e['azimuth_deg']:.1f}°", percent(e["contained"])]
        for output in (case["outputs"][name] for name in names):
            row += [figure(output["mean"], 4, output["std"]), figure(output["std"])]
        row += [percent(case["outputs"][name]["probability"]) for name in limited]
        rows.append([case["name"], *row, f"{case['failed']:,}" if case["failed"] else "-"])
    parts = (
        (count, len(cases) if count < len(known) else 0, "cases"),
        (len(names), 0 if mapped else len(outputs), "outputs"),
        (len(limited), len(with_limits), "limits"),
    )
    cut = [f"{kept:,} of {total:,} {what}" for kept, total, what in parts if kept < total]
    return [Table(rows, caption=f"{', '.join(cut)}; --json has them all" if cut else "")]

"""A comparison of designs, for a person to read."""

from strewn.display.blocks import Block, Json, Table, as_text, figure, percent

_NOISE = "noise"


def _runs(summary: Json) -> str:
    repeats = f" × {summary['replicates']:,}" if summary["replicates"] > 1 else ""
    failed = f" ({summary['failed']:,} FAILED)" if summary["failed"] else ""
    return f"{summary['runs']:,}{repeats}{failed}"


def _relative(row: Json, key: str) -> str:
    error = row["error"][key]
    return _clear(
        row, key, f"{error / (row[key] - error):+.2%}" if error and row[key] != error else "-"
    )


def _clear(row: Json, key: str, text: str) -> str:
    """A comparison that an earlier release saved does not say what was resolved."""
    return text if text == "-" or row.get("resolved", {}).get(key, True) else _NOISE


def _absolute(row: Json, key: str) -> str:
    return _clear(row, key, figure(row["error"].get(key) or None, 2))


def _output_rows(data: Json, case: Json) -> list[list[str]]:
    rows = [["output", "method", "runs", "mean", "error", "std", "error"]]
    rows[0] += ["probability", "error", "std error", "efficiency"]
    for name, methods in case["outputs"].items():
        for i, (method, row) in enumerate(methods.items()):
            mean = [figure(row["mean"], 4, row["std"]), _absolute(row, "mean")]
            spread = [figure(row["std"]), _relative(row, "std")]
            chance = [percent(row.get("probability"))]
            chance.append(_absolute(row, "probability"))
            scatter = [figure(row["replicate_error"], 3), figure(row["efficiency"], 3)]
            label = ["" if i else name, method, _runs(data["methods"][method])]
            rows.append([*label, *mean, *spread, *chance, *scatter])
    return rows


def _ellipse_rows(case: Json) -> list[list[str]]:
    rows = [["ellipse by", "semi-major m", "error", "semi-minor m", "error", "azimuth"]]
    for method, row in case["ellipse"].items():
        axes = [
            (figure(row[key], 5), _relative(row, key)) for key in ("semi_major_m", "semi_minor_m")
        ]
        rows.append([method, *axes[0], *axes[1], f"{row['azimuth_deg']:.2f}°"])
    return rows


def _notes(data: Json) -> list[str]:
    notes = []
    if data["reference"]:
        notes.append(f"Errors are differences from {data['reference']}, the largest sample.")
        notes.append(f'"{_NOISE}" is a difference that its own error could explain.')
        notes += data.get("warnings", [])
    if any(summary["replicates"] > 1 for summary in data["methods"].values()):
        notes.append("The standard error is that of one replicate's mean.")
        notes.append("Efficiency is how many times more runs random sampling needs to match it.")
    elif data["reference"]:
        notes.append("Give --replicates (50 or more) to measure a sample's error and efficiency.")
    return notes


def comparison_blocks(data: Json) -> list[Block]:
    cases = data["cases"]
    case = cases[len(cases) // 2]
    which = f"Case {case['name']}, of {len(cases):,}; --json has them all" * (len(cases) > 1)
    ellipses = [Table(_ellipse_rows(case))] if case["ellipse"] else []
    return [Table(_output_rows(data, case), 2, which), *ellipses, "\n".join(_notes(data))]


def comparison_text(data: Json) -> str:
    return as_text([next(iter(data["methods"].values()))["title"], *comparison_blocks(data)])

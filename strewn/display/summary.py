"""A sweep's summary."""

import os

from strewn.display.blocks import Block, Json, Quoted, Table, as_text, figure, some_of
from strewn.display.cases import case_table, worst_blocks
from strewn.display.outputs import answer_blocks, derivative_blocks, share_blocks, statistics_blocks

_MOST_REASONS = 8
_MOST_PAIRS = 15
_MOST_CASES = 10
_ERROR_NOTES = {
    "replicates": "Standard errors come from the scatter between replicates.",
    "independent": "Standard errors are std / √n, the formula for independent runs.",
    "guide": (
        "Standard errors and intervals use the formula for independent runs, which is only a\n"
        "guide for a stratified design and usually too large. Use --replicates to measure them."
    ),
}


def design_text(data: Json) -> str:
    details, chosen = data.get("design", {}), []
    if details.get("stratify"):
        strata = f"{details['divisions']}^{len(details['stratify'])}"
        chosen.append(f"{details['per_stratum']:,} in each of {strata} strata")
    if "levels" in details:
        chosen.append(f"{details['levels']} levels")
    if details.get("alpha", 1) != 1:
        chosen.append(f"alpha {details['alpha']:g}")
    if "placement" in details:
        chosen.append(f"at interval {details['placement']}s")
    text = f"{data['method']}, {data['runs']:,} run{'s' * (data['runs'] != 1)}"
    text += f" ({', '.join(chosen)})" if chosen else ""
    text += f" × {data['replicates']:,} replicates" if data["replicates"] > 1 else ""
    cases = data["total"] // (data["runs"] * data["replicates"])
    return text + (f" × {cases:,} cases" if cases > 1 else "")


def state_line(summary: Json) -> str:
    state = "Complete"
    if summary["state"] != "complete":
        state = f"PARTIAL, {summary['done']:,} of {summary['total']:,} runs done"
    failed = f"{summary['failed']:,} FAILED" if summary["failed"] else "none failed"
    seed = "" if summary["weighted"] else f", seed {summary['seed']}"
    return f"{state}: {design_text(summary)}{seed}, {failed}"


def headline_blocks(summary: Json, most_cases: int = _MOST_CASES) -> list[Block]:
    first, *others = cases = summary["cases"]
    if others:
        return worst_blocks(cases) + case_table(cases, most_cases)
    return answer_blocks(first) + ([] if first["note"] else statistics_blocks(first["outputs"]))


def summary_text(summary: Json, store: str) -> str:
    blocks: list[Block] = [
        f"{summary['title']}\n{state_line(summary)}".lstrip(),
        *headline_blocks(summary),
    ]
    if len(summary["cases"]) == 1:
        outputs = summary["cases"][0]["outputs"]
        blocks += derivative_blocks(outputs) + share_blocks(outputs)
    blocks += correlation_blocks(summary) + failure_blocks(summary)
    chunks = summary["chunks"]
    near = os.path.relpath(store) if store.startswith(os.getcwd() + os.sep) else store
    where = f"Store: {near} (chunks: {chunks['computed']:,} computed, {chunks['reused']:,} reused)"
    return as_text([*blocks, "\n".join([*method_notes(summary), where])])


def correlation_blocks(summary: Json) -> list[Block]:
    def error(pair: Json) -> float:
        return float(abs(pair["requested"] - (pair["achieved"] or 0)))

    if not (entry := summary["correlation"]):
        return []
    asked = [pair for pair in entry["pairs"] if pair["requested"] or error(pair) > 0.05]
    shown = sorted(asked, key=error)[-_MOST_PAIRS:]
    rows = [
        [", ".join(p["inputs"]), f"{p['requested']:g}", figure(p["achieved"], 5)]
        for p in asked
        if p in shown
    ]
    heading = f"{entry['kind'].title()} correlation by {entry['method']}"
    if entry["max_error"] is not None:
        heading += f": largest error {entry['max_error']:.2g} in {len(entry['pairs'])} pair(s)"
    if len(summary["cases"]) > 1:
        heading += f", in the worst case, {entry['case']}"
    if cut := some_of(len(rows), len(asked), "pairs"):
        heading += f"\nThe worst {cut}"
    listed = (
        Table([["inputs", "requested", "achieved"], *rows], caption=heading) if rows else heading
    )
    return [listed, *([entry["note"]] if entry["note"] else [])]


def failure_blocks(summary: Json) -> list[Block]:
    if not (failures := summary["failures"]):
        return []
    lines = [f"  {entry['count']:,} × {entry['reason']}" for entry in failures[:_MOST_REASONS]]
    if rest := sum(entry["count"] for entry in failures[_MOST_REASONS:]):
        lines.append(f"  {rest:,} for other reasons (see --json)")
    examples = [entry for entry in failures if entry["example"]]
    entry = next((each for each in examples if each["example"]["traceback"]), examples[0])
    example, cases = entry["example"], summary["cases"]
    where = f"run {example['run']}"
    where += f" of replicate {example['replicate']}" if summary["replicates"] > 1 else ""
    where += f" of case {cases[example['case']]['name']}" if len(cases) > 1 else ""
    inputs = ", ".join(f"{name} = {value!r}" for name, value in example["inputs"].items())
    caption = f"For example {where}, with {inputs or 'no inputs'}:"
    return [
        "\n".join(["Failed runs:", *lines]),
        Quoted(caption, example["traceback"] or entry["reason"]),
    ]


def method_notes(summary: Json) -> list[str]:
    outputs = [output for case in summary["cases"] for output in case["outputs"].values()]
    sources = {output["standard_error_from"] for output in outputs}
    notes = [note for source, note in _ERROR_NOTES.items() if source in sources]
    if "replicates" in sources and any(o.get("interval_from") == "guide" for o in outputs):
        notes.append("Intervals of rare events assume independent runs, and so are only a guide.")
    if any(output.get("distribution") for output in outputs):
        two = all(output["kurtosis"] is None for output in outputs)
        shape = "a normal distribution" if two else "a Pearson distribution with these moments"
        notes.append(f"Probabilities and quantiles assume {shape}.")
        notes.append("The method's own error is not measured: `strewn compare` checks it.")
    return notes

import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from harness import NORMAL, UNIT, assert_same_arrays, commits, drawn, flat, stored
from scipy import stats

import strewn
from strewn.api.result import typed_summary
from strewn.render.text.summary import summary_text

INPUTS = {"a": NORMAL, "k": 1, "b": {"dist": "lognormal", "mean": 1, "cv": 1}, "c": UNIT}
PAIRS = [["a", "b", 0.5], ["c", "b", -0.25]]


def study(correlation, inputs=INPUTS, **design):
    return strewn.Study(
        inputs=inputs, correlation=correlation, outputs={"y": "a * b"}, design=design
    )


@pytest.mark.parametrize("method", ["copula", "iman-conover", "anneal"])
@pytest.mark.parametrize("design", [{"method": "tlhs", "placement": "mean"}, {"method": "sobol"}])
def test_the_chunk_size_changes_nothing(sweep, method, design):
    correlated = study({"pairs": PAIRS, "method": method}, runs=16, replicates=3, **design)
    first, *others = (sweep(correlated, chunk_size=size) for size in (None, 5, 32))
    for other in others:
        assert_same_arrays(first, other)


def test_a_whole_design_is_shared_through_the_store_and_survives_its_loss(sweep, client):
    tables = {
        "inputs": {"a": NORMAL, "b": UNIT},
        "correlation": {"pairs": PAIRS[:1], "method": "anneal"},
    }
    result = sweep(model=lambda a, b: {"y": a * b}, **tables, design={"runs": 40}, chunk_size=7)
    before, design = flat(result), Path(result.store, "_strewn/designs/0.bin")
    assert np.array_equal(before["y"], before["a"] * before["b"])
    design.write_bytes(design.read_bytes()[:-1])
    commits(result.store)[2].unlink()
    sweep(model=lambda a, b: {"y": a * b}, **tables, design={"runs": 40}, store=result.store)
    np.testing.assert_equal(flat(result), before)


@pytest.mark.parametrize(
    ("design", "method", "note"),
    [
        ({"method": "lhs", "runs": 100}, "copula", "gives up"),
        ({"method": "lhs", "runs": 5000}, "copula", "gives up"),
        ({"method": "lhs", "runs": 200_000}, "copula", "gives up the stratification .* of b, c"),
        ({"method": "tlhs", "runs": 64}, "copula", "gives up"),
        ({"method": "random", "runs": 64}, "copula", None),
    ],
)
def test_the_summary_names_the_method_and_what_it_achieved(sweep, design, method, note):
    result = sweep(study({"pairs": PAIRS}, **design))
    entry, data = result.summary()["correlation"], flat(result)
    assert entry["method"] == method
    assert re.search(note, entry["note"]) if note else entry["note"] is None
    assert [pair["requested"] for pair in entry["pairs"]] == [0.5, 0, -0.25]
    for pair in entry["pairs"]:
        expected = np.corrcoef([data[name] for name in pair["inputs"]])[0, 1]
        assert pair["achieved"] == pytest.approx(expected, abs=1e-12)
    assert f"Pearson correlation by {method}" in summary_text(typed_summary(result), "s")


@pytest.mark.parametrize(("runs", "tolerance"), [(50, 1e-12), (1_100_000, 1e-6)])
def test_achieved_rank_correlation_is_scipys(sweep, runs, tolerance):
    inputs = {"a": stats.poisson(3), "b": UNIT}
    result = sweep(
        study({"pairs": PAIRS[:1], "kind": "spearman"}, inputs, method="random", runs=runs)
    )
    (pair,), data = result.summary()["correlation"]["pairs"], flat(result)
    assert pair["achieved"] == pytest.approx(
        stats.spearmanr(data["a"], data["b"])[0], abs=tolerance
    )


def test_reordered_random_runs_are_no_longer_called_independent(sweep):
    result = sweep(study({"pairs": PAIRS, "method": "updated"}, method="random", runs=50))
    assert result.summary()["cases"][0]["outputs"]["y"]["standard_error_from"] == "guide"
    assert stored(result)["a"].shape == (1, 1, 50)


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        (
            [["a", "c", 0.9], ["a", "d", 0.9], ["c", "d", -0.9], ["a", "b", 0.1]],
            "correlations (a, c) = 0.9, (a, d) = 0.9, (c, d) = -0.9 are impossible together",
        ),
        ([["a", "b", 0.95]], "limit the correlation of (a, b) to 0.8326"),  # √ln 2 / cv
    ],
)
def test_an_impossible_target_names_the_entries_in_conflict(pairs, message):
    report = strewn.check(study({"pairs": pairs}, INPUTS | {"d": NORMAL}, runs=10))
    assert message in report["warnings"][0]


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ({"pairs": [["a", "b", 1.2]]}, "correlation.pairs[1]: a correlation must be from -1 to 1"),
        ({"pairs": [["a", "bb", 0.2]]}, '"bb" is not a random input; did you mean "b"?'),
        ({"pairs": [["a", "k", 0.2]]}, '"k" is not a random input'),
        ({"pairs": [["a", "a", 0.2]]}, "paired with itself"),
        ({"pairs": [["a", "b", 0.2], ["b", "a", 0.3]]}, "given twice"),
        ({"pairs": [["a", "b", 0.2, 0]]}, "weight must be above 0"),
        ({"pairs": ["a", "b", 0.2]}, "must be like"),
        ({"pairs": [["a", "wild", 0.2]], "method": "copula"}, "no finite variance"),
        ({"file": "absent.csv"}, "correlation.file: absent.csv: there is no such file"),
    ],
)
def test_a_bad_target_is_refused(here, correlation, message):
    with pytest.raises(strewn.StudyError, match=re.escape(message)):
        study(correlation, INPUTS | {"wild": stats.cauchy()}, runs=10)


def from_file(content, **more):
    Path("m.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return drawn(INPUTS, {"file": "m.csv", "method": "copula", **more}, runs=8)


CLEAN = ",a,b,c\na,1,0.5,0\nb,0.5,1,-0.25\nc,0,-0.25,1\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        ("Corrélations mesurées\n\n" + CLEAN).encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace("-", "−") + "\t\t\n",
        "a,b,c\n1,0.5,0\n0.5,1,-0.25\n0,-0.25,1",
        "1 0.5 0\n0.5 1 -2.5e-1\n  0   -.25   1",
        "input, C , A , B \n\nb,-0.25,0.5,1\nc,1,0,-0.25\na,0,1,0.5",
        ",a,b,c\na,1\nb,0.5,1\nc,0,-0.25,1\n",
        "a,b,c\n1,0.5,0\n,1,-0.25\n,,1",
    ],
    ids=range(11),
)
def test_a_matrix_file_in_any_form_is_its_pairs(here, content):
    assert np.array_equal(
        from_file(content), drawn(INPUTS, {"pairs": PAIRS, "method": "copula"}, runs=8)
    )


def test_a_matrix_in_a_spreadsheet(here):
    book = openpyxl.Workbook()
    for row in (["Title"], [], [None, "a", "b"], ["a", 1, 0.5], ["b", "0.5", 1]):
        book.active.append(row)
    book.save("m.xlsx")
    expected = drawn(INPUTS, {"pairs": PAIRS[:1]}, runs=8)
    assert np.array_equal(drawn(INPUTS, {"file": "m.xlsx"}, runs=8), expected)


def test_a_matrix_of_weights(here):
    Path("w.csv").write_text("a,b\n,100\n100,")
    pairs = [["a", "b", 0.7, 100], ["a", "c", 0.9], ["b", "c", -0.7]]
    found = from_file("a,b,c\n1,0.7,0.9\n,1,-0.7\n,,1", weights="w.csv")
    assert np.array_equal(found, drawn(INPUTS, {"pairs": pairs, "method": "copula"}, runs=8))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("b,0.5", "b,0.4"), 'row 3, column "a": the matrix is not symmetric'),
        (CLEAN.replace("0.5", "5"), 'row 2, column "b": must be from -1 to 1, not 5'),
        (CLEAN.replace("a,1", "a,4"), "the diagonal must be 1, not 4"),
        (CLEAN.replace("0.5", "n/a"), 'row 2, column "b": "n/a" is not a number'),
        (CLEAN.replace("0.5", ""), "(a, b) is blank on both sides"),
        (CLEAN.replace("c", "cc"), '"cc" is not a random input; did you mean "c"?'),
        (CLEAN.replace(".", ","), "row 2 has 5 cells, but the header has 4"),
        (CLEAN.rpartition("c,")[0], "has 2 rows"),
        ("", "the file is empty"),
    ],
)
def test_a_bad_matrix_names_the_cell(here, content, message):
    with pytest.raises(strewn.StudyError, match=re.escape(message)):
        from_file(content)

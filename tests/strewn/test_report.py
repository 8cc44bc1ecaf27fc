import html
import json
import os
import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
from harness import EXAMPLES, IMPACT, NORMAL, UNIT, assert_same_arrays, commits, python_study, write
from services import need

import strewn

HOSTILE = '<script>alert("x")</script> $\\frac$ </svg>'


def page(result, client, **options):
    result.report("r.html", client, **options)
    return Path("r.html").read_text("utf-8")


def headings(text):
    return re.findall("<h2>(.*?)</h2>", text)


def test_chromium_loads_it_with_no_errors_and_no_requests(sweep, client, here):
    browser = need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    page(sweep(strewn.Study.from_file(IMPACT, runs=10_000)), client)
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --enable-logging=stderr "
        "--dump-dom --log-net-log=net.json"
    ).split() + ["--no-sandbox"] * (os.geteuid() == 0)
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={here / 'profile'}"]

    def load(name):
        done = subprocess.run(
            [browser, *flags, (here / name).as_uri()], capture_output=True, text=True, check=True
        )
        events = json.loads(Path("net.json").read_text())["events"]
        own = [e for e in events if e.get("params", {}).get("initiator") in ("null", "file://")]
        return done.stdout, re.findall(".*CONSOLE.*", done.stderr), own

    shown, errors, requests = load("r.html")
    assert "km east of" in shown
    assert (errors, requests) == ([], [])
    write(
        "control.html", "<script>undefined.call()</script><img src='http://127.0.0.1:9999/a.png'>"
    )
    assert all(load("control.html")[1:])  # so this test can fail


def test_the_sections_follow_from_the_study(sweep, client):
    source = "def simulate(x, w):\n    return {'y': x / (w < 0.9)}"
    write("model.py", source)
    tables = {
        "title": HOSTILE,
        "model": {"python": "model.py:simulate"},
        "inputs": {"x": NORMAL, "w": UNIT},
        "correlation": {"pairs": [["x", "w", 0.4]]},
        "limits": {"y": {"max": 1}},
        "cases": {"columns": {"x": [0, 1]}, "names": ["calm", HOSTILE]},
        "design": {"runs": 200},
    }
    result = sweep(**tables)
    text = page(result, client, case="calm")
    assert headings(text) == [
        "Result",
        "Across the cases",
        "Case calm",
        *(
            f"{title}, case calm"
            for title in ("Distributions", "Convergence", "What drives the outputs")
        ),
        "Correlation",
        "Failed runs",
        "Inputs",
        "The model&#39;s files",
        "To reproduce",
    ]
    assert "<script" not in text + result._repr_html_()
    assert text.count("<svg") == text.count("</svg>") == 4
    assert "they need independent inputs" in text
    assert not re.search(r'(src|href)="(?!data:|#)', text)

    # What it prints is enough to make the same runs again.
    study, model = map(html.unescape, re.findall(r"(?s)<pre>(.*?)</pre>", text)[-2:])
    assert model == source
    assert tomllib.loads(study)["title"] == HOSTILE
    assert_same_arrays(sweep(strewn.Study.from_file(write("again.toml", study))), result)


@pytest.mark.parametrize(
    "design",
    [{"runs": 1}, {"runs": 3}, {"method": "taguchi"}, {"method": "unscented"}, {"method": "famm"}],
)
def test_any_design_and_size_has_a_report(sweep, client, design):
    assert "flight_time" in page(sweep(strewn.Study.from_file(IMPACT, **design)), client)


def test_a_partial_store_says_so_first(sweep, client):
    result = sweep(
        strewn.Study.from_file(python_study("def simulate(x):\n    return {'y': 1}")), chunk_size=50
    )
    for path in commits(result.store):
        path.unlink()
        assert "PARTIAL" in page(result, client).partition("</section>")[0]


def test_an_optimisation_and_a_comparison(here, client):
    study = strewn.Study.from_file(EXAMPLES / "rbdo/rbdo.toml", runs=256)
    strewn.compare(study, ["sobol", "famm"], "s", client)
    assert headings(page(strewn.open("s"), client))[:2] == ["Methods compared", "Result by sobol"]
    strewn.optimize(study, "s", client)
    assert headings(page(strewn.open("s"), client))[:3] == [
        "Optimum",
        "Methods compared",
        "At the optimum",
    ]

"""Runs the examples in the docs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from harness import ROOT

import strewn
from strewn.study import schema
from strewn.sweeps import clusters

BLOCK = re.compile(r"(?:as `([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


@pytest.mark.service
@pytest.mark.parametrize("page", ["tutorial.md", "api.md", "solver.md"])
def test_the_examples_work(here, page):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    printed = ""
    for name, language, text in BLOCK.findall((ROOT / "docs" / page).read_text("utf-8")):
        if name:
            Path(name).write_text(text)
        else:
            shell = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}[language]
            printed = subprocess.check_output([*shell, text], env=environment, text=True)
    assert "It matches the store" in printed if page == "solver.md" else 0 < float(printed) < 1


def toml_examples(page):
    """Writes the files that the page names, and yields a file for each other TOML block."""
    for name, language, text in BLOCK.findall((ROOT / "docs" / page).read_text("utf-8")):
        if name or language == "toml":
            (path := Path(name or "example.toml")).write_text(text, "utf-8")
            if not name:
                yield path


@pytest.mark.parametrize(
    "page", ["study-file.md", "inputs.md", "models.md", "trajectories.md", "risk.md"]
)
def test_the_studies_load_and_make_a_nominal_run(here, page):
    reports = [strewn.check(strewn.Study.from_file(path)) for path in toml_examples(page)]
    assert {report["nominal"]["error"] for report in reports} == {None}


def test_the_cluster_files_load(here):
    for name in ("ca.pem", "client.pem", "client.key"):
        Path(name).touch()
    assert [clusters.read_cluster(path) for path in toml_examples("clusters.md")]


def test_every_study_key_is_in_the_reference():
    words = set(re.findall(r"\w+", (ROOT / "docs/study-file.md").read_text("utf-8")))
    tables = schema.Tables.model_json_schema()["$defs"].values()
    keys = {key for table in tables for key in table["properties"]}
    assert keys - words == {"unused"}  # which Strewn fills in


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"

"""What is said, to whom, and what happens when nobody listens."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from harness import COMMAND, UNIT, cli, cli_json, python_study, write

import strewn
from strewn.wording import for_caller

TABLES = {"inputs": {"x": UNIT}, "outputs": {"y": "x"}, "design": {"runs": 20}}
CHATTY = """
    import sys

    def simulate(x):
        print("step" * 5000, flush=True)
        print("residual", file=sys.stderr, flush=True)
        return {"y": x}
"""


def unheard(*command):
    """The exit status, with standard output and error on a pipe whose reader has gone."""
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        return subprocess.run(list(map(str, command)), stdout=pipe, stderr=pipe).returncode


def test_commands_go_on_when_their_reader_has_gone(here):
    study = python_study(CHATTY, runs=20)
    assert unheard(*COMMAND, "run", study) == 0
    status = strewn.open("study.zarr").status()
    assert (status["state"], status["failed"]) == ("complete", 0)
    assert unheard(*COMMAND, "check", study) == 0
    assert unheard(*COMMAND, "status", "absent") == 2
    assert unheard(*COMMAND, "status", "--wach") == 2


def test_so_does_a_script(here):
    python_study(CHATTY, runs=20)
    script = "import strewn; strewn.run(strewn.Study.from_file('study.toml'), 's', progress=True)"
    assert unheard(sys.executable, "-c", script) == 0
    status = strewn.open("s").status()
    assert (status["state"], status["failed"]) == ("complete", 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["run", "a.toml", "--rnus", 5], "--rnus"), (["run"], "STUDY"), (["rnu"], "rnu")],
)
def test_a_command_line_that_does_not_parse_is_json_too(arguments, message):
    assert message in cli_json(*arguments, status=2)["error"]


def test_text_from_a_file_cannot_command_the_terminal(here):
    python_study("def simulate(x):\n    assert x > 0.1, '\\x1b[2Jgone\\r'\n    return {'y': x}", 20)
    write("study.toml", 'title = "\\u001b]0;mine\\u0007\\u009b"\n' + Path("study.toml").read_text())
    write("bad.toml", '"\\u001b[31m" = 1')
    said = [cli("run", "study.toml"), cli("status", "study.zarr"), cli("run", "bad.toml", status=2)]
    for done in said:
        assert "\\x1b" in done.stdout + done.stderr
        assert not set("\x1b\x07\x9b") & set(done.stdout + done.stderr)
    assert strewn.open("study.zarr").status()["title"] == "\x1b]0;mine\x07\x9b"


def test_python_is_advised_in_python(sweep, client, caplog):
    sweep(**TABLES, store="s", chunk_size=10)
    with pytest.raises(strewn.StoreError, match=r"another store, or .* with overwrite=True$"):
        sweep(**TABLES | {"design": TABLES["design"] | {"seed": 9}}, store="s")
    with pytest.raises(strewn.StoreError, match=r"`strewn.run\(\)` makes one"):
        strewn.open("absent")
    Path("s/y/c/0/0/0").unlink()
    assert "`strewn.resume()`" in strewn.open("s").summary(client)["warnings"][0]
    with pytest.raises(strewn.StoreFailure, match=r"`strewn.resume\(\)`"):
        strewn.open("s").to_xarray().load()
    sweep(**TABLES, store="s")
    for runs in (20, 30, 20):
        sweep(**TABLES | {"design": {"method": "random", "runs": runs}}, store="r")
    assert "`Result.summary()` counts them" in caplog.text
    assert pickle.loads(pickle.dumps(strewn.run)) is strewn.run


def test_the_command_line_keeps_its_flags(here):
    assert "`strewn run` makes one" in cli("summary", "absent", status=2).stderr


def test_a_models_own_words_are_left_alone():
    theirs = 'gave up "--seed"\n  5 × bad --seed\nFor example run 0:\nsolver --workers 2: no'
    assert for_caller(theirs) == theirs
    assert for_caller("Give --replicates 8.") == "Give design.replicates = 8."

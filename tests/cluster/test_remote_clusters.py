"""Separate `dask scheduler` and `dask worker` processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from harness import (
    COMMAND,
    IMPACT,
    ROOT,
    assert_same_arrays,
    background,
    cli,
    cli_json,
    commits,
    flat,
    free_port,
    python_study,
    wait_until,
    write,
)
from services import DaskCluster, need


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    with DaskCluster(tmp_path_factory.mktemp("cluster"), tls=True) as cluster:
        yield cluster


def test_models_of_one_name_reach_a_shared_worker_and_do_not_mix(here, secure, monkeypatch):
    for gain in (2, 3):
        monkeypatch.chdir(write(here / f"{gain}/helper.py", f"GAIN = {gain}").parent)
        python_study(
            "def simulate(x):\n    import helper\n    return {'y': helper.GAIN * x}", runs=400
        )
    command = [*COMMAND, "run", "study.toml", "--cluster", secure.file, "--chunk-size", 20]
    with (
        background(command, cwd=here / "2") as first,
        background(command, cwd=here / "3") as second,
    ):
        assert (first.wait(), second.wait()) == (0, 0), first.stderr.read()
    for gain in (2, 3):
        data = flat(here / f"{gain}/study.zarr")
        assert np.array_equal(data["y"], gain * data["x"])


def test_a_scripts_own_modules_reach_a_worker_with_their_state(here, secure):
    write("late.py", "OFFSET = 100")
    write(
        "physics.py", "GAIN = 1\ndef scale(x):\n    import late\n    return GAIN * x + late.OFFSET"
    )
    write(
        "script.py",
        f"""
        import physics, scipy.stats, strewn
        physics.GAIN = 5
        study = strewn.Study(
            model=lambda x: {{"y": physics.scale(x)}},
            inputs={{"x": scipy.stats.norm()}},
            design={{"runs": 50}},
        )
        strewn.run(study, "s.zarr", cluster="{secure.file}")
        """,
    )
    subprocess.run([sys.executable, "script.py"], check=True)
    assert np.array_equal(flat("s.zarr")["y"], 5 * flat("s.zarr")["x"] + 100)


def test_a_scheduler_file_serves_as_the_address(here, secure):
    wait_until((secure.folder / "scheduler.json").exists)
    settings = secure.file.read_text().replace(
        f'address = "{secure.address}"', 'scheduler_file = "scheduler.json"'
    )
    by_file = write(secure.folder / "by_file.toml", settings)
    assert cli_json("run", IMPACT, "--runs", 100, "--cluster", by_file)["done"] == 100


def test_tls_without_certificates_says_what_is_missing(here, secure):
    assert "certificates" in cli("run", IMPACT, "--scheduler", secure.address, status=2).stderr


def test_an_unreachable_scheduler_is_named_and_nothing_is_written(here):
    address = f"tcp://127.0.0.1:{free_port()}"
    write("c.toml", f'address = "{address}"\nwait = 1')
    for command in ("run", "submit"):
        assert address in cli(command, IMPACT, "--cluster", "c.toml", status=1).stderr
    assert os.listdir() == ["c.toml"]


def test_a_scheduler_with_no_workers_says_so(here):
    with DaskCluster(here / "cluster", workers=0) as cluster:
        wait_until((cluster.folder / "scheduler.json").exists)
        write("c.toml", f'address = "{cluster.address}"\nwait = 3')
        assert (
            "had no workers for 3 s" in cli("run", IMPACT, "--cluster", "c.toml", status=1).stderr
        )


def test_a_worker_with_another_strewn_is_refused_before_any_work(here):
    shutil.copytree(ROOT / "strewn", "other/strewn", ignore=shutil.ignore_patterns("__pycache__"))
    with Path("other/strewn/tasks/earth.py").open("a") as file:
        file.write("GM = 4e14\n")
    with DaskCluster(here / "cluster", env={"PYTHONPATH": str(here / "other")}) as cluster:
        assert (
            "another version of Strewn"
            in cli("run", IMPACT, "--cluster", cluster.file, status=1).stderr
        )
    assert not Path("impact.zarr").exists()


def test_a_worker_with_a_private_copy_of_the_disk_is_refused(here):
    need(
        subprocess.run(["unshare", "-m", "true"], capture_output=True).returncode == 0,
        "mount namespaces",
    )
    Path("disk").mkdir()
    arguments = ["run", IMPACT, "--runs", 100, "--store", "disk/s"]
    cli(*arguments)
    shutil.copytree("disk", "private")
    with DaskCluster(here / "cluster") as cluster:
        cluster.kill("worker0")
        hide = f'mount --bind "{here}/private" "{here}/disk" && exec "$@"'
        cluster.start(
            "worker0", ["unshare", "-m", "sh", "-c", hide, "-", *cluster.commands["worker0"][0]]
        )
        done = cli(*arguments, "--replicates", 2, "--cluster", cluster.file, status=1)
    assert "does not see" in done.stderr
    assert len(commits("private/s")) == len(commits("disk/s"))


def test_a_scheduler_that_stays_dead_is_an_error_and_the_store_resumes(here):
    arguments = ["run", IMPACT, "--runs", 10_000, "--chunk-size", 50]
    with DaskCluster(here / "cluster") as cluster:
        wait_until((cluster.folder / "scheduler.json").exists)
        with background([*COMMAND, *arguments, "--scheduler", cluster.address]) as driver:
            wait_until(lambda: commits("impact.zarr"))
            cluster.kill("scheduler")
            _, errors = driver.communicate()
    assert driver.returncode == 1
    assert "lost the connection" in errors.splitlines()[-1]
    assert cli_json("status", "impact.zarr")["state"] == "failed"
    assert cli_json(*arguments)["chunks"]["reused"] > 0
    cli(*arguments[:4], "--store", "calm")
    assert_same_arrays("impact.zarr", "calm")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("jobs = 2", 'give "kind"'),
        ('kind = "slurn"', 'did you mean "slurm"'),
        ('kind = "slurm"\njobs = 1\ncores = 1\nmemory = "lots"', 'memory: must be like "4GB"'),
        ('kind = "slurm"\ncores = 1\nmemory = "1GB"', "jobs: is required"),
        ('address = "a"\nqueue = "b"', 'unknown key "queue"'),
        ('address = "a"\n[tls]\nca_file = "x"\ncert = "x"\nkey = "x"', "tls: there is no file"),
    ],
)
def test_a_bad_cluster_file(here, settings, message):
    from strewn import StudyError
    from strewn.sweeps.clusters import read_cluster

    with pytest.raises(StudyError, match=message):
        read_cluster(write("c.toml", settings))

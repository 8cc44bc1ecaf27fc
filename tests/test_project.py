"""The repository as a whole: its dependencies and its packaging."""

import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest
from harness import ROOT, strict_json
from lowest import floors
from source import MODULES, imports_of


def test_every_library_that_is_imported_has_a_lowest_version():
    found = {name.partition(".")[0] for module in MODULES for name in imports_of(module)}
    libraries = found - {"strewn", *sys.stdlib_module_names}
    assert libraries <= {floor.partition("==")[0].replace("-", "_") for floor in floors()}


@pytest.mark.service
def test_a_wheel_built_from_the_sdist_is_whole_and_runs(here):
    litter = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "*.zarr", "build", "dist")
    shutil.copytree(ROOT, "source", symlinks=True, ignore=litter)
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", "source"]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next((here / "dist").glob("*.whl"))) as wheel:
        wheel.extractall("site")
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    shutil.copytree("source/strewn", "expected/strewn")
    files = (path for path in (here / "expected").rglob("*") if path.is_file())
    assert packed == {path.relative_to(here / "expected").as_posix() for path in files}

    # -S leaves out the editable install, so only the wheel can supply strewn.
    environment = {"PYTHONPATH": f"{here / 'site'}:{sysconfig.get_path('purelib')}"}
    for arguments in (["example", "impact"], ["run", "impact.toml", "--runs", "99", "--json"]):
        command = [sys.executable, "-S", "-m", "strewn", *arguments]
        printed = subprocess.check_output(command, env=environment)
    assert strict_json(printed)["done"] == 99

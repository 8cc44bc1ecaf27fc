"""Prints pip constraints that hold each dependency at the lowest version in pyproject.toml."""

import re
import tomllib
from pathlib import Path

TOOLS = ("dev", "services")  # extras that only the tests use


def floors():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    extras = (each for name, each in project["optional-dependencies"].items() if name not in TOOLS)
    for requirement in (*project["dependencies"], *(one for each in extras for one in each)):
        if not (found := re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)[^;]*(;.*)?$", requirement)):
            raise ValueError(f"pyproject.toml: {requirement} has no lowest version")
        yield f"{found[1]}=={found[2]}{found[3] or ''}"


if __name__ == "__main__":
    print(*floors(), sep="\n")

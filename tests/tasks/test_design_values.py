"""A seed's values are part of the store format, since a resumed sweep must draw them again.

Each version in design_values.json holds the studies that it changed. None is ever to be edited.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from harness import NORMAL, UNIT, drawn

from strewn.tasks.designs.correlated import CORRELATION_METHODS as METHODS
from strewn.tasks.designs.version import DESIGN_VERSION
from strewn.tasks.registry import DESIGNS

PINNED = Path(__file__).with_name("design_values.json")
INPUTS = [NORMAL, UNIT, {"dist": "lognormal", "mean": 2, "std": 0.5}]
PAIRS = {"pairs": [["x0", "x1", 0.6]]}
SAMPLES = {"seed": 7, "replicates": 2}
STUDIES = {
    **{
        f"{method} {runs}": {"method": method, "runs": runs, **SAMPLES}
        for method in ("random", "lhs", "slhs", "tlhs", "sobol")
        for runs in (16, 64, 8192)
    },
    **{name: {"method": name} for name in ("unscented", "taguchi", "factorial", "famm")},
    **{name: {"placement": name, "runs": 50, **SAMPLES} for name in ("midpoint", "mean")},
    **{
        name: {
            "correlation": PAIRS | {"method": name},
            "runs": 6 if name == "exhaustive" else 50,
            **SAMPLES,
        }
        for name in METHODS
    },
    **{
        f"correlated {runs}": {"correlation": PAIRS, "runs": runs, "seed": 7}
        for runs in (2000, 2001, 100_001)
    },
    "saltelli": {"method": "saltelli", "runs": 16, **SAMPLES},
    "correlated unscented": {"method": "unscented", "correlation": PAIRS},
}


def fingerprint(name, version):
    """Each input's first and last value, and a sum that depends on every value's place."""
    values = drawn(INPUTS, version=version, **STUDIES[name]).reshape(len(INPUTS), -1)
    weighted = (values * np.cos(np.arange(values.shape[1]))).sum(axis=1)
    return np.concatenate([values[:, 0], values[:, -1], weighted]).tolist()


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.parametrize("version", range(1, DESIGN_VERSION + 1))
def test_a_seed_keeps_its_values(name, version):
    versions = json.loads(PINNED.read_text())
    pinned = next(versions[str(v)][name] for v in range(version, 0, -1) if name in versions[str(v)])
    assert fingerprint(name, version) == pytest.approx(pinned, rel=1e-11, abs=1e-11)


def test_every_design_is_pinned():
    assert {study.get("method", "lhs") for study in STUDIES.values()} == set(DESIGNS) - {"table"}

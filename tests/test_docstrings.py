"""Every public call says what its parameters are, and has an example that runs."""

import doctest
import inspect
import re

import pytest
from harness import write

import strewn

BEAM = """
    title = "Beam"
    inputs.load = { dist = "normal", mean = 2, std = 0.3 }
    inputs.span = { dist = "uniform", min = 3.9, max = 4.1 }
    outputs.moment = "load * span**2 / 8"
    limits.moment = { max = 4.8 }
    design.runs = 1000
"""


def public_calls():
    for name in strewn.__all__:
        if not inspect.isclass(found := getattr(strewn, name)):
            yield name, found
        elif not issubclass(found, Exception):
            yield name, found
            methods = inspect.getmembers(found, inspect.isroutine)
            yield from ((f"{name}.{key}", each) for key, each in methods if key[0] != "_")


CALLS = dict(public_calls())


@pytest.mark.parametrize("name", CALLS)
def test_it_describes_its_parameters_and_its_example_runs(name, here, client):
    text = inspect.getdoc(call := CALLS[name])
    parameters = [key for key in inspect.signature(call).parameters if key != "self"]
    assert sorted(re.findall(r"(?m)^\**(\w+) : ", text)) == sorted(parameters)

    strewn.run(strewn.Study.from_file(write("beam.toml", BEAM)), "beam.zarr", client)
    example = doctest.DocTestParser().get_doctest(text, {"strewn": strewn}, name, None, 0)
    assert (
        any(name.rpartition(".")[2] in each.source for each in example.examples) or name == "Result"
    )
    failed, tried = doctest.DocTestRunner().run(example)
    assert (failed, tried > 0) == (0, True)

"""From a study's [correlation] table to a target."""

import math
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from strewn.study.fields import located
from strewn.study.matrix_file import Entries, MatrixKind, matrix_entries, ordered, read_matrix
from strewn.study.schema import CorrelationTable, Tables
from strewn.study.tables.text import beside
from strewn.study.units import check_unit
from strewn.tasks.errors import StudyError, suggestion
from strewn.tasks.inputs.correlation import MAX_CORRELATED, Correlation
from strewn.tasks.inputs.marginal import RandomInput


def with_matrices_read(tables: Tables, folder: Path) -> Tables:
    """The same target as pairs alone, which is what a store keeps."""
    table, names, inputs = tables.correlation, tables.random_names, dict(tables.inputs)
    keys = ("file", "matrix", "covariance")
    if not table or not (key := next((k for k in keys if getattr(table, k) is not None), None)):
        return tables

    encoding = table.encoding

    def read(key: str, kind: MatrixKind) -> Entries:
        if not isinstance(given := getattr(table, key), str):
            with located(f"correlation.{key}"):
                return matrix_entries(given, names, kind)
        with located(f"correlation.{key}: {given}"):
            check = partial(check_unit, tables=tables) if kind == "covariance" else None
            return read_matrix(beside(folder, given), names, kind, encoding, check)

    values = read(key, "covariance" if key == "covariance" else "correlation")
    stds = {a: math.sqrt(values.pop((a, b))) for a, b in list(values) if a == b}
    for name, std in stds.items():
        entry = cast(RandomInput, inputs[name])
        if entry.parameters.keys() - {"min", "max"} == {"mean"} and entry.dist != "exponential":
            inputs[name] = entry.changed(std=std)
    for (first, second), value in values.items() if stds else ():
        if abs(value) > stds[first] * stds[second] * (1 + 1e-6):
            raise StudyError(
                f"correlation.covariance: that of ({first}, {second}), {value:g}, is more than the "
                "product of their standard deviations, which cannot be"
            )
        values[first, second] = value and max(min(value / stds[first] / stds[second], 1), -1)
    weights = read("weights", "weights") if table.weights is not None else {}
    order = sorted(values | weights, key=lambda pair: tuple(map(names.index, pair)))
    pairs = tuple((*pair, values.get(pair, 0.0), weights.get(pair, 1.0)) for pair in order)
    table = table.model_copy(
        update={"pairs": pairs, **dict.fromkeys((*keys, "weights", "encoding"))}
    )
    return tables.model_copy(update={"correlation": table, "inputs": inputs})


def build_correlation(table: CorrelationTable, names: tuple[str, ...]) -> Correlation:
    matrix, weights = np.eye(len(names)), np.ones((len(names), len(names)))
    seen: dict[tuple[str, str], tuple[float, float]] = {}
    for number, (first, second, value, weight) in enumerate(table.pairs, 1):
        with located(f"correlation.pairs[{number}]"):
            for name in (first, second):
                if name not in names:
                    raise StudyError(f'"{name}" is not a random input{suggestion(name, names)}')
            if seen.setdefault(ordered(first, second, names), (value, weight)) != (value, weight):
                raise StudyError(f"({first}, {second}) is given twice, with different values")
        i, j = names.index(first), names.index(second)
        matrix[i, j] = matrix[j, i] = value
        weights[i, j] = weights[j, i] = weight
    reordering = table.norm or "squares", table.tolerance or 0.0
    asked = table.norm is not None or table.tolerance is not None
    target = Correlation(names, matrix, weights, table.kind, table.method, *reordering, asked)
    if len(target.linked) > MAX_CORRELATED:
        raise StudyError(f"correlation: at most {MAX_CORRELATED} inputs can be correlated")
    return target

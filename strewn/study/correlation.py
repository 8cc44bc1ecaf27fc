"""From a study's [correlation] table to a target."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from strewn.study.fields import located
from strewn.study.matrix_file import ordered, read_matrix
from strewn.study.schema import CorrelationTable
from strewn.study.tables.text import beside
from strewn.tasks.errors import StudyError, suggestion
from strewn.tasks.inputs.correlation import MAX_CORRELATED, Correlation


def with_matrices_read(
    table: CorrelationTable, names: Sequence[str], folder: Path
) -> CorrelationTable:
    """The same target as pairs alone, which is what a store keeps."""
    if table.file is None:
        return table
    with located(f"correlation.file: {table.file}"):
        values = read_matrix(beside(folder, table.file), names, True, table.encoding)
    weights = {}
    if table.weights is not None:
        with located(f"correlation.weights: {table.weights}"):
            weights = read_matrix(beside(folder, table.weights), names, False, table.encoding)
    keys = sorted(values | weights, key=lambda pair: tuple(map(names.index, pair)))
    pairs = tuple((*key, values.get(key, 0.0), weights.get(key, 1.0)) for key in keys)
    read = dict.fromkeys(("file", "weights", "encoding"))
    return table.model_copy(update={"pairs": pairs, **read})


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

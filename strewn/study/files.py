"""Puts the contents of a study's files in their place, so that a store needs none of them."""

from pathlib import Path

from strewn.study.cases_file import read_cases
from strewn.study.correlation import with_matrices_read
from strewn.study.doubts import refuse_misspellings
from strewn.study.fields import Table, located
from strewn.study.flight.areas import checked_areas
from strewn.study.flight.areas_file import read_areas
from strewn.study.flight.wind_file import check_wind, read_wind
from strewn.study.schema import Tables
from strewn.study.tables.text import beside
from strewn.tasks.errors import StudyError
from strewn.tasks.registry import BUILTIN_MODELS


def with_files_read(tables: Tables, folder: Path) -> Tables:
    """Only a study that a user gives comes this way, so checks here stop no store from opening."""
    refuse_misspellings(tables)
    read: dict[str, Table] = {}
    if tables.correlation:
        read["correlation"] = with_matrices_read(tables.correlation, tables.random_names, folder)
    if tables.cases and (file := tables.cases.file) is not None:
        units = _model_units(tables)
        with located(f"cases.file: {file}"):
            read["cases"] = read_cases(beside(folder, file), tables.cases, tables.inputs, units)
    elif tables.cases and (named := {*(tables.cases.units or ())} & {*_model_units(tables)}):
        raise StudyError(
            f"cases.units.{min(named)}: this is only a label; give the numbers in the built-in "
            "model's own units, and leave it out"
        )
    if isinstance(wind := tables.model.wind, str):
        with located(f"model.wind: {wind}"):
            levels, doubts = read_wind(beside(folder, wind), tables.model.encoding)
        said = tuple(f"{wind} {doubt}" for doubt in doubts) or None
        read["model"] = tables.model.model_copy(
            update={"wind": levels, "encoding": None, "wind_doubts": said}
        )
    elif wind:
        with located("model.wind"):
            check_wind(wind)
    if (areas := tables.analysis.areas) is not None:
        if isinstance(areas, str):
            with located(f"analysis.areas: {areas}"):
                found = read_areas(beside(folder, areas))
        else:
            with located("analysis.areas"):
                found = checked_areas(areas)
        read["analysis"] = tables.analysis.model_copy(update={"areas": found})
    return tables.model_copy(update=read)


def _model_units(tables: Tables) -> dict[str, str]:
    """Of the inputs that a built-in model takes."""
    if not tables.model.builtin:
        return {}
    model = BUILTIN_MODELS[tables.model.builtin](tables.inputs)
    return {name: unit for name, unit in model.units.items() if model.signature.accepts(name)}

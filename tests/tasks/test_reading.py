"""Numbers in what solvers print."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from strewn.tasks.models.command.reading import Reading, last_object
from strewn.tasks.models.returned_values import BadReturnError

TABLE = """
step 1
 node   ux        uz
   7   1.0E-03  -2.5D+01
   8   2.0E-03  -2.6D+01
end of step
step 2
 node   ux        uz
   7   3.0E-03  -4.5D+01
   8   4.0E-03  -4.6D+01
end of step
"""


def read(text, curve=False, **keys):
    return Reading(**keys).read(text, curve)[0]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("f3db                =  1.004e+03", 1004),
        ("f3db: 1.25D+01 Hz", 12.5),
        ("f3db .5", 0.5),
        ("f3db=-5.", -5),
        ("f3db=-.5d-1", -0.05),
        ("f3db-1.5E+00", -1.5),
        ("f3db  1.234-100", 1.234e-100),
        ("f3db (mm^2) = 7", 7),
        ("f3db [m2] = 7", 7),
        ("f3db\n   42\n", 42),
        ("f3db_low = 1\nmy_f3db = 2\nf3db = 3", 3),
        ("measuring f3db\nsteps = 50\nf3db = 3", 3),
        ("f3db = 3, gain = 4.", 3),
        ("f3db = 3Hz", 3),
        ("f3db = −0.25", -0.25),
        ("f3db [1/s] = 4.5", 4.5),
        ("f3db(1) (10**3 N) = 4.5", 4.5),
        ("f3db ----- 7", 7),
        ("f3db = -Infinity at 5", math.inf),
    ],
)
def test_the_number_after_a_mark(text, value):
    found = read(text, after="f3db")
    assert found == value or (math.isinf(value) and math.isinf(found))


@pytest.mark.parametrize(
    "text",
    [
        "meas ac f3db when drop=-3 fall=1 failed!",
        "f3db = n/a, gain = 4",
        "f3db =\ngain = 4",
        "f3db = 1,5",
        "f3db = 4.7k",
        "f3db = 1.5E",
        "f3db = 12:30",
        "f3db = ********",
        "f3db = - 0.25",
        "f3db = 0.25-",
        "f3db = 1.#INF",
        "f3db = 1 234.5",
        "f3db = 1'234.5",
        "f3db = 1/3",
        "f3db at node 17 = 0.55",
        "",
    ],
)
def test_another_number_is_never_taken_in_its_place(text):
    with pytest.raises(BadReturnError):
        read(text, after="f3db")


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from("eEdD"))
def test_any_number_comes_back_whole(value, letter):
    text = f"{value:.17e}".replace("e", letter)
    assert read(f"y = {text}", after="y") == value
    assert read(f"y = {text};", pattern=r"= (\S+);") == value
    assert read(f"1 {text}", column=2) == value
    assert last_object(f'{{"y": {text}}}', "it") == {"y": value}


def test_the_first_match_the_last_or_all():
    text = "residual 1\nresidual 0.1\nresidual 0.01"
    assert read(text, after="residual") == 1
    assert read(text, after="residual", last=True) == 0.01
    assert read(text, curve=True, pattern=r"^residual (.*)$") == [1, 0.1, 0.01]


def test_a_column_of_one_table_among_several():
    assert read(TABLE, curve=True, after="step 1", column="uz") == [-25, -26]
    assert read(TABLE, curve=True, after="step 2", column=2) == [3e-3, 4e-3]
    assert read(TABLE, after="step 2", column="uz", last=True) == -46
    with pytest.raises(BadReturnError, match="2 rows"):
        read(TABLE, after="step 1", column="uz")


@pytest.mark.parametrize(
    "text",
    [
        "t,y\n0,1.5\n1,2.5",
        '"t","y"\r\n0,1.5\r\n1,2.5\r\n',
        "# made today\n# t y\n0 1.5\n\n1 2.5",
        "t;y;\n0;1.5;\n1;2.5;",
        "t\ty\n0\t1.5\n1\t2.5",
        "t y\n-------\n0 1.5\n\ft y\n-------\n1 2.5",
    ],
)
def test_a_column_by_number_or_header(text):
    assert read(text, True, column=2) == read(text, True, column="y") == [1.5, 2.5]


@pytest.mark.parametrize(
    "text",
    [
        "t y z\n0 1.5 3\n1 4",
        "t;y\n0;1,5\n1;2,5",
        "0 1,5\n1 2,5",
        "t,y\n0,1.5\n1,\n2,3.5",
    ],
)
def test_a_table_that_could_be_misread_is_refused(text):
    with pytest.raises(BadReturnError):
        read(text, True, column=2)


@pytest.mark.parametrize("pattern", [r"P = -([\d.]+)", r"P.*([\d.]+E.*)", r"P\W+(\S+)"])
def test_a_pattern_that_cuts_a_number_is_refused(pattern):
    with pytest.raises(BadReturnError, match="only part of a number"):
        read("P = -1.25E+05", pattern=pattern)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("STEP   TIME (S)   DISP (MM)\n1 0.5 -200", "DISP"),
        ("STEP TIME (S) DISP (MM)\n1 0.5 -200", "DISP (MM)"),
        ("NODE NO   X DISP    Y DISP\n\n1 0.5 -200", "Y DISP"),
        ("\n NODE X Y\n ------\n\n1 0.5E+00-0.2E+03\n\nFORCES\n9 1 777", 3),
        ("1 0.5 -200\nFORCES\n1 1 777", 3),
    ],
)
def test_a_fortran_table(text, column):
    assert read(f"RESULTS\n{text}", after="RESULTS", column=column) == -200


@pytest.mark.parametrize(
    "text",
    [
        "1 0.1\n2 0.2\nSTEP CUT\n3 0.3",
        "1 0.1\n\n *** WARNING: STEP CUT\n\n3 0.3",
        "NO RESULTS\nFORCE\n1 777",
        "NODE UX\n\nFORCE\nNODE FX\n1 777",
    ],
)
def test_a_table_is_neither_cut_short_nor_swapped_for_the_next(text):
    with pytest.raises(BadReturnError):
        read(f"DISP\n{text}", after="DISP", column=2, last=True)

"""Case tables, wind tables and matrices are read one way, or refused."""

import math
import random
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from harness import NORMAL
from scipy import constants

import strewn

FALL = {
    **dict.fromkeys(("start_latitude", "start_longitude", "v_north", "v_down"), 0),
    "start_altitude": NORMAL,
    "v_east": NORMAL,
    "ballistic_coefficient": 50,
    "wind_east": 0,
}
WIND = ((0, 3, 1), (500, -8, 2), (2000, 20, 5))


def saved(content):
    if isinstance(content, Path):
        return str(content)
    Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return "t.csv"


def tables(**given):
    return strewn.Study(design={"runs": 8}, **given).tables


def wind(content, **keys):
    given = content if isinstance(content, list) else saved(content)
    return tables(model={"builtin": "drag_impact", "wind": given, **keys}, inputs=FALL).model.wind


def cases(content, inputs=("load", "span"), **keys):
    return tables(
        inputs=dict.fromkeys(inputs, NORMAL),
        outputs={"y": " + ".join(inputs)},
        cases={"file": saved(content), **keys},
    ).cases


def fall_cases(content):
    model = {"builtin": "drag_impact"}
    return tables(model=model, inputs=FALL, cases={"file": saved(content)}).cases


def matrix(content, **keys):
    return tables(
        inputs=dict.fromkeys("abc", NORMAL),
        outputs={"y": "a + b + c"},
        correlation={"file": saved(content), **keys},
    ).correlation.pairs


def refused(message):
    return pytest.raises(strewn.StudyError, match=re.escape(message))


def lines(header, row, separator=","):
    rows = (row.format(*level) for level in WIND)
    return "\n".join([header, *rows]).replace(",", separator)


@pytest.mark.parametrize(
    "content",
    [
        lines("altitude (m),wind_east,wind_north,temp", "{},{},{},15", "\t"),
        lines("altitude (m),wind_east,wind_north,temp", "{},{},{},15", ", "),
        lines("altitude (m),wind_east,wind_north,temp", "{},{},{},15", " "),
        lines("altitude (m),wind_east,wind_north,temp", "{},{},{},15", ",\t"),
        lines("air temp,altitude,east,north,dew point", "15,{},{},{},4", "\t"),
        lines("site,altitude,east,north,temp", "Pad 1,{},{},{},", "\t"),
        lines("altitude (m),wind east (m/s),wind north (m/s)", "{},{},{}", " "),
        lines("altitude,east,north", "{},,{},{}", "\t"),
        lines("altitude,,east,north", "{},{},{}", "\t"),
        lines("#,altitude,east,north", "{},{},{}", "\t"),
        lines("# altitude east north", "{},{},{}", "\t"),
        lines("# Wind, by altitude\n# Altitude (m),Wind U (m/s),Wind V (m/s)", "{},{},{}"),
        lines("# altitude,north,east\naltitude,east,north", "{},{},{}"),
        lines('# The 12" balloon,"B\naltitude,east,north\n-,-,-', "{},{},{}\n# 9,9,9"),
        lines("altitude,height,east,north,speed,direction", "{},7,{},{},1,1"),
        lines("```\n|altitude|east|north|\n|---|--:|---|", "|{}|{}|{}|") + "\n```",
        lines("altitude  dew point  east  north", "{:8}             {:4}  {:5}"),
        lines("Height (m)  temp  wind east  wind north", "{:<10}        {:<9}  {}"),
        lines("altitude  temp  east  north", "{:8}        {:4}  {:5}").replace(" ", "\u00a0"),
    ],
)
def test_wind_is_read_by_the_headers_separator(here, content):
    assert wind(content) == WIND


@pytest.mark.parametrize(
    "header",
    [
        "altitude [ft],east (kt),north(knots)",
        "altitude_ft,east_kt,north in kts",
        "altitude,east,north\nft,kt,kt",
        "altitude,east,north\n(ft MSL),(KT),(kn)",
        "# altitude,east,north\n# ft,kt,kt",
        "ft,kt,kt\naltitude,east,north",
        "altitude (feet),east,north\nft,nmi/h,kt",
    ],
)
@pytest.mark.parametrize("separator", ",\t;")
def test_wind_is_converted(here, header, separator):
    expected = np.array(WIND) * [constants.foot, constants.knot, constants.knot]
    assert np.allclose(wind(lines(header, "{},{},{}", separator)), expected, rtol=1e-14)


def test_a_direction_is_where_the_wind_comes_from(here):
    expected = [[0, 0, 0], [1000, 10, 0], [2000, 0, -5], [3000, -(2**0.5), 2**0.5]]
    rows = "0,0,\n1,36,270\n2,18,360\n3,7.2,135\n4,,"
    assert np.allclose(wind("height (km),speed (km/h),direction\n" + rows), expected)
    towards = wind("height (km),speed (km/h),wind heading (°)\n" + rows)
    assert np.allclose(towards, np.array(expected) * [1, -1, -1])


SOUNDING = """\
----------------------------------------------------------
   PRES   HGHT   TEMP   DWPT   DRCT   SKNT   THTA
    hPa     m      C      C     deg   knot     K
----------------------------------------------------------
 1000.0     12
  950.0    480   18.0   11.0     90     10  295.4
  700.0   3010    2.5           180     20  305.2
  500.0   5600  -14.0  -30.0                315.9
  250.0  10400                  270    100
"""


def test_blank_cells_of_a_sounding_shift_no_column(here):
    expected = np.array([[480, -10, 0], [3010, 0, 20], [10400, 100, 0]])
    assert np.allclose(wind(SOUNDING), expected * [1, constants.knot, constants.knot])
    with refused("row 5 has 2 cells, but the header has 7, and they do not line up"):
        wind(re.sub(" +", " ", SOUNDING))


HEADER = "altitude,east,north\n0,3,1\n"
POLAR = "altitude,speed,direction\n0,3,10\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *[(f"{HEADER}2000,{gap},{gap}", f'row 3, column "east": {gap} marks a missing value')
          for gap in ("999.9", "-9999", "99999", "-999", "9999.9", "-99.9", "-32768")],
        (HEADER + "2000,5,-99", 'row 3, column "north": -99 marks'),
        (HEADER + "-9999,5,5", 'row 3, column "altitude": -9999 marks'),
        (HEADER + "20000,5,5\n9999,5,5", 'row 4, column "altitude": 9999 marks'),
        (HEADER + "2000,450,0", "row 3: 450, 0 is a wind of 450 m/s at 2000 m"),
        (HEADER + "2000,1e20,0", "impossible"),
        ("altitude,east (cm/s),north (cm/s)\n0,9999,1", "9999 marks"),
        ([[0, 1, 1], [2000, 999.9, 999.9]], "model.wind: row 2: 999.9 marks"),
        (POLAR + "900,5,999", 'column "direction": 999 marks'),
        (POLAR + "900,270,5", "impossible"),
        (POLAR + "900,5,400", "row 3: a direction must be from 0° to 360°, not 400°"),
        (POLAR + "900,-5,40", "cannot be negative"),
        (POLAR + "900,5,", 'row 3, column "direction": the cell is empty'),
        ("altitude,speed,direction\n0,3,1.57\n900,3,3.14", "degrees or radians"),
        ("altitude (kt),east,north\n0,1,1", 'the unit "kt" measures something else; it needs m'),
        ("altitude (ft AGL),east,north\n0,1,1", '"ft AGL" is not one that Strewn converts'),
        ("altitude (nm),east,north\n0,1,1", '"nm" is not one that Strewn converts'),
        ("altitude (m),east,north\nft,m/s,m/s\n0,1,1", 'given as both "m" and "ft"'),
        ("altitude,east (kt),north\n0,1,1", "only one component has a unit"),
        ("altitude,east,north\n0,15,1,1", "fewer names than there are columns"),
        ("# altitude east north\n0 15 1 1", "fewer names than there are columns"),
        ("altitude\teast\tnorth\n1\t0\t1\t1", "fewer names than there are columns"),
        ("altitude temp east north rh\n0 15 1 1 40\n900 2 2 50", "unclear which is blank"),
        ("altitude,east,north\nn/a,n/a,n/a\n0,1,1", 'row 2, column "altitude": "n/a" is not'),
        ("altitude,east\n0,1\n\naltitude,east,north\n0,1,1", "rows 1 and 4 are both headers"),
        *[(lines("altitude,east,north", f"{{}},{east},1", separator).replace("2000", "2.000"),
           '"2.000" could be 2 or 2000, which is ambiguous')
          for separator in "\t ,|" for east in ("3", "3.5")],
        ("altitude\teast\tnorth\n1.000\t3\t1\n11.000\t4\t2", "ambiguous"),
        ("altitude\teast\tnorth\n345\t3\t1\n1.219\t4\t2", "ambiguous"),
        ("altitude\teast\tnorth\ttemp\n1.219\t3\t1\t15,5", "ambiguous"),
        ("altitude;east;north\n500;3;1\n2,000;4;2", "ambiguous"),
    ],
)  # fmt: skip
def test_bad_wind_is_refused(here, content, message):
    with refused(message):
        wind(content)


def test_real_values_that_resemble_gaps_are_read(here):
    levels = [(999, 5, 0), (9999, 95, 0), (11000, 99.9, 0), (200e3, 450, 0)]
    assert wind("altitude,east,north\n" + "\n".join(str(x)[1:-1] for x in levels)) == tuple(levels)


@pytest.mark.parametrize(
    ("content", "loads"),
    [
        ("load\tspan\n1.125\t4\n2.250\t5", (1.125, 2.25)),
        ("load\tspan\n1.000\t4.000\n2.500\t5.000", (1, 2.5)),
        ("load\tspan\n3\t4\n2.125\t5", (3, 2.125)),
        ("load\tspan\n500\t4,5\n2.000\t5", (500, 2000)),
        ("load span\n1.234e3 4", (1234,)),
    ],
)
def test_three_decimals_are_read_where_the_file_settles_them(here, content, loads):
    assert cases(content).columns["load"] == loads


def test_a_built_in_models_columns_are_converted(here):
    table = fall_cases(
        "# Time (s),start_altitude [ft],v_east (kt),v_east.std (km/h),start_latitude (rad),"
        "ballistic_coefficient (lb/ft²),start_longitude (° E),start_altitude.variance (ft^2)\n"
        "# Event LAUNCH occurred at t=0 seconds\n0,1000,10,36,0.5,2,7,4"
    )
    assert {key: value for key, (value,) in table.columns.items()} == pytest.approx(
        {
            "start_altitude": 1000 * constants.foot,
            "start_altitude.variance": 4 * constants.foot**2,
            "v_east": 10 * constants.knot,
            "v_east.std": 10,
            "start_latitude": math.degrees(0.5),
            "start_longitude": 7,
            "ballistic_coefficient": 2 * constants.pound / constants.foot**2,
        },
        rel=1e-14,
    )
    assert (table.units, table.unused) == (None, ("Time (s)",))


@pytest.mark.parametrize(
    "header",
    [
        "case,load (kN),load.cv (%),span [widgets]",
        "case,load,load.cv,span\n,kN,%,widgets",
        "case,load,load.cv,span\nunits,[kN],[%],[widgets]",
    ],
)
def test_another_models_units_are_labels(here, header):
    table = cases(header + "\nA,5,10,2")
    assert table.columns == {"load": (5,), "load.cv": (0.1,), "span": (2,)}
    assert table.units == {"load": "kN", "span": "widgets"}


def test_an_input_may_have_the_name_of_a_unit(here):
    assert cases("m,L\nkg,m\n1,2", "mL").columns == {"m": (1,), "L": (2,)}


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (fall_cases, "v_east (ft)\n1", 'the unit "ft" measures something else; it needs m/s'),
        (fall_cases, "v_east (kt),v_east.std\n1,1", 'no unit, but column "v_east (kt)" is in kt'),
        (fall_cases, "v_east.variance (kt)\n1", "measures something else"),
        (fall_cases, "start_longitude (°W)\n1", "not one that Strewn converts"),
        (fall_cases, "wind_east\n1\n-9999", 'row 3, column "wind_east": -9999 marks a missing'),
        (fall_cases, "v_east,altitude\n1,1", 'did you mean "start_altitude"'),
        (fall_cases, "v_east,Altitude (ft)\n1,1", 'did you mean "start_altitude"'),
        (fall_cases, "v_east,latitude\n1,1", 'did you mean "start_latitude"'),
        (cases, "load (kN),load.std (N)\n1,1", "it is in N, but another column has load in kN"),
        (cases, "load (3σ)\n1", '"3σ" is not a unit'),
        (cases, "load,load_std\n1,1", 'did you mean "load"'),
        (cases, "csae,load\nA,1", 'did you mean "case"'),
        (cases, "case,load\nA,TBD\nB,1", 'row 2, column "load": "TBD" is not a number'),
        (cases, "case,load\nA,m\nB,1", 'row 2, column "load": "m" is not a number'),
        *[(cases, f"load,span\n1,2\n{x},3", "not a number") for x in ("####", "#N/D", "#¡REF!")],
        (wind, "altitude,east,north\n# ft AGL,kt,kt\n0,1,1", '"ft AGL" is not one that'),
        (cases, "case,load\nA,1\n#2,1", "could be a name or a comment"),
        (cases, 'case,load,note\nA,1,"big\nB,2,x', "row 2: a quote is left open"),
        (cases, 'case,load,note\nA,1,"big\nB,2,x\nC,3,6"', "row 2: a quote is left open"),
        (cases, "case load span\nStage 1 5 6", "put quotes round text that has spaces"),
    ],
)
def test_bad_cases_are_refused(here, read, content, message):
    with refused(message):
        read(content)


@pytest.mark.parametrize(
    "content",
    [
        "case\tload\tspan\nStage 1\t5\t1\nStage 2\t6\t1",
        "case\tload\tnote\nStage 1\t5\nStage 2\t6",
        "case, load, note\nStage 1, 5,\nStage 2, 6,",
        "case      load   note\nStage 1      5\nStage 2      6",
        'case load\n"Stage 1" 5\n"Stage 2" 6',
        "# load, for two stages\ncase,load\n# A,1\nStage 1,5\n#B,2\n// C,3\nStage 2,6",
        "Load,\ntime,case,load\n1,Stage 1,5\n#2,B,7\n3,Stage 2,6",
    ],
)
def test_names_with_spaces_and_cases_put_out_of_use(here, content):
    table = cases(content)
    assert (table.names, table.columns["load"]) == (("Stage 1", "Stage 2"), (5, 6))


def test_every_case_may_be_named_by_a_hash(here):
    assert cases("case,load\n#1,5\n# 2,6").names == ("#1", "# 2")


def test_a_column_that_is_no_misspelling_is_only_unused(here):
    table = cases("phase,ALT,LAT\nboost,1,2", ["ALT"])
    assert (table.columns, table.unused) == ({"ALT": (1,)}, ("phase", "LAT"))


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp949", "발사"), ("cp1251", "Старт"), ("cp932", "発射表")]
)
def test_a_code_page_is_given_by_a_key(here, caplog, encoding, name):
    content = f"case,load\n{name},1".encode(encoding)
    table = cases(content, encoding=encoding)
    assert (table.names, table.encoding) == ((name,), None)
    assert wind(
        lines(f"{name}\naltitude,east,north", "{},{},{}").encode(encoding), encoding=encoding
    )
    assert matrix(f"{name}\na,b\n1,.5\n.5,1".encode(encoding), encoding=encoding)
    assert not caplog.records
    cases(content)
    assert 'encoding = "' in caplog.text
    with refused('cases.encoding: unknown encoding "korean-ish"'):
        cases(content, encoding="korean-ish")


def workbook(rows, result="<v></v>", kind=""):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("raw.xlsx")
    with zipfile.ZipFile("raw.xlsx") as raw, zipfile.ZipFile("t.xlsx", "w") as edited:
        for name in raw.namelist():
            formula = r"><f>([^<]*)</f><v ?(?:/>|></v>)"
            edited.writestr(
                name, re.sub(formula, rf"{kind}><f>\1</f>{result}", raw.read(name).decode())
            )
    return Path("t.xlsx")


def test_formulas_need_their_cached_values(here):
    rows = [["load", "span"], [1, 2], ["=A2+1", "=B2"], [3, 4]]
    for result in ("<v></v>", "<v>0</v>"):  # as openpyxl and XlsxWriter leave them
        with refused('row 3, column "load": the formula =A2+1 has no cached value'):
            cases(workbook(rows, result))
    assert cases(workbook(rows, "<v>2</v>")).columns["load"] == (1, 2, 3)
    assert cases(workbook(rows, kind=' t="str"')).columns["load"] == (1, 3)  # they came to ""
    assert cases(workbook([["load", "note"], [1, "=A2"]])).columns["load"] == (1,)


def test_two_sheets_that_fit_alike_are_refused(here):
    with pd.ExcelWriter("t.xlsx") as book:
        pd.DataFrame({"load": [1]}).to_excel(book, sheet_name="new")
        pd.DataFrame({"load": [2, 3]}).to_excel(book, sheet_name="old")
    with refused('the sheets "new" and "old" could both be meant'):
        cases(Path("t.xlsx"))


ARRAY = np.array([[1, 0.5, 0.1], [0.5, 1, -0.25], [0.1, -0.25, 1]])
FRAME = pd.DataFrame(ARRAY, list("abc"), list("abc"))


@pytest.mark.parametrize(
    "content",
    [
        str(FRAME),
        str(FRAME.iloc[::-1]),
        str(FRAME.rename_axis("input")),
        str(pd.DataFrame(ARRAY)),
        pd.DataFrame(ARRAY).to_csv(),
        FRAME.reset_index(drop=True).to_csv(),
        FRAME.to_csv(sep="\t", index_label=False),
        FRAME.assign(input=list("abc")).to_csv(index=False),
        FRAME.assign(remarks="measured").to_csv(),
        str(ARRAY),
        repr(ARRAY),
        "    a     b     c\na 1.0  0.50  0.10\nb 0.5  1.00 -0.25\nc 0.1 -0.25  1.00",
        "     [,1]  [,2]  [,3]\n[1,]  1.0  0.50  0.10\n"
        "[2,]  0.5  1.00 -0.25\n[3,]  0.1 -0.25  1.00",
        '"a" "b" "c"\n"a" 1 0.5 0.1\n"b" 0.5 1 -0.25\n"c" 0.1 -0.25 1',
        "a,b,c\n1,0.5,0.1,a\n0.1,-0.25,1,c\n0.5,1,-0.25,b",
        "1 0.1 0.5 a\n0.1 1 -0.25 c\n0.5 -0.25 1 b",
        "a b c\na 1\nb 0.5 1\nc 0.1 -0.25 1",
        "1 0.5 0.1\n1 -0.25\n1",
        "    a     b      c\na   1   0.5    0.1\nb         1  -0.25\nc                1",
        "Table 3\n1 0,5 0,1\n0,5 1 -0,25\n0,1 -0,25 1",
    ],
)
def test_a_matrix_as_programs_print_it(here, content):
    assert matrix(content) == (("a", "b", 0.5, 1), ("a", "c", 0.1, 1), ("b", "c", -0.25, 1))


def test_reading_stops_at_the_limit(here):
    # Had the reader gone on, it would have blamed the last row.
    content = "load\n" + "1\n" * 5_000_000 + "1" * 2_000_000
    with refused("too many rows; the limit is 100,000"):
        cases(content)


def test_a_table_at_the_limit_is_read(here):
    table = cases("load\nkN\n" + "".join(f"{i}\n" for i in range(100_000)))
    assert table.columns["load"] == tuple(range(100_000))


def random_table(rng):
    """Text in some ordinary form, the cases that it holds, and whether it leaves no doubt."""
    separator = rng.choice([",", ", ", ";", "\t", " | ", " ", "left", "right"])
    spaced = separator in (" ", "left", "right")
    comma = "," not in separator and rng.random() < 0.3
    grouped = "," not in separator and rng.random() < 0.2
    titles = ["case", "load", "span", *rng.sample(["temp", "dew point", "note"], rng.randint(0, 3))]
    rng.shuffle(titles)
    count, blanks = rng.randint(1, 6), rng.random() < 0.5
    values, columns = {}, []
    for title in titles:
        places, size = rng.choice([0, 1, 2, 4]), 10 ** rng.randint(0, 5)
        values[title] = tuple(round(rng.uniform(-size, size), places) for _ in range(count))
        cells = [f"{x:{',' * grouped}.{places}f}" for x in values[title]]
        cells = [x.translate(str.maketrans(".,", ",.")) if comma else x for x in cells]
        if title == "case":
            stem = rng.choice(["Stage ", "T+", "A", ""])
            values[title] = cells = tuple(f"{stem}{i + 1}" for i in range(count))
        elif title == "note":
            cells = [rng.choice(["ok", "high load", "see 3", ""]) for _ in cells]
        elif title not in ("load", "span") and blanks:
            cells = [rng.choice([cell, ""]) for cell in cells]
        columns.append([title, *cells])
    units = rng.choice(["", "", " ({})", "[{}]", "row"])
    for column in columns:
        unit = {"load": "kN", "span": "m", "temp": "K"}.get(column[0], "")
        if units == "row":
            column.insert(1, unit)
        elif unit:
            column[0] += units.format(unit)
    if separator in ("left", "right"):
        pad = str.ljust if separator == "left" else str.rjust
        columns = [[pad(cell, max(map(len, column))) for cell in column] for column in columns]
    joint = "  " if separator in ("left", "right") else separator
    rows = [joint.join(row) for row in zip(*columns, strict=True)]
    if rng.random() < 0.3:
        rows.insert(rng.randint(1, len(rows)), "# " + rng.choice([rows[-1], "load checked", ""]))
    if rng.random() < 0.3 and not spaced:
        rows[0] = "# " + rows[0]
    rows[:0] = rng.choice([[], [], ["Load cases, issue 3", ""], ["# span and load"], ["Load"]])
    text = rng.choice(["\n", "\r\n"]).join(rows)
    expected = values["case"], {name: values[name] for name in ("load", "span")}
    # With single spaces, a cell of two words may make up for a blank one: no reader can tell.
    body = list(zip(*columns, strict=True))[-count:]
    hides = ["" in row or "dew point" in titles for row in body if " " in "".join(row)]
    hidden = separator == " " and any(hides)
    # Nor can one tell 2.892 from a decimal, if it has the customary mark and no rival.
    written = " ".join(row[titles.index(name)] for row in body for name in ("load", "span"))
    custom, rival = ",." if separator == ";" else ".,"
    if grouped and comma != (separator == ";") and custom in written and rival not in written:
        return None
    return None if hidden else (text, expected, not spaced and not grouped)


def test_a_random_table_gives_its_own_numbers_or_a_refusal(here):
    read = 0
    for text, expected, plain in filter(
        None, (random_table(random.Random(i)) for i in range(1500))
    ):
        try:
            table = cases(text)
        except strewn.StudyError as error:
            if plain:
                pytest.fail(f"{error}\n{text}")
            continue
        assert (table.names, table.columns) == expected, text
        read += 1
    assert read > 1100


def formatted(header, *rows):
    """A cell is a value, or a value and its number format."""
    book = openpyxl.Workbook()
    book.active.append(header.split(","))
    for at, row in enumerate(rows, 2):
        for column, cell in enumerate(row, 1):
            value, code = cell if isinstance(cell, tuple) else (cell, "General")
            book.active.cell(at, column, value).number_format = code
    book.save("t.xlsx")
    return Path("t.xlsx")


@pytest.mark.parametrize("title", ["load.cv", "load.cv (%)", "load.cv\uff08%\uff09"])
def test_a_percentage_is_divided_once(here, title):
    def cv(content):
        inputs = {"load": {"dist": "normal", "mean": 100, "cv": 0.1}}
        read = tables(inputs=inputs, outputs={"y": "load"}, cases={"file": saved(content)})
        return read.cases.columns["load.cv"]

    for cell in [(0.05, "0%"), (0.05, "0.0 %;[Red]-0.0 %"), (5, '0"%"'), (5, r"0\%"), "5%"]:
        assert cv(formatted(f"case,{title}", ["A", cell])) == (0.05,)
    for text in ["case,{}\nA,5%\nB,12.5%", "case;{}\nA;5 %\nB;12,5 %", "{}\n5%\n12.5%"]:
        assert cv(text.format(title)) == (0.05, 0.125)
    with refused("among percentages"):
        cv(f"{title}\n5%\n{0.1 if '%' in title else 10}")


def test_percentages_in_other_columns(here):
    assert cases("load,load.std,95%\n90%,5%,x").columns == {"load": (0.9,), "load.std": (0.05,)}
    assert matrix("100%,50%,0%\n50%,100%,0%\n0%,0%,100%") == matrix("1,.5,0\n.5,1,0\n0,0,1")
    with refused("could be 5 or 0.05"):
        cases(formatted("load (%)", [(0.05, "0%")]))
    with refused("5% of the mean"):
        cases("load,load.std\n100,5%")
    with refused("has percentages, but is in m/s"):
        fall_cases("v_east\n5%")
    with refused("has percentages"):
        wind("altitude,u,v\n0,5%,1")


@pytest.mark.parametrize("feet", ['0" ft"', r"#,##0\ \f\t", 'General "ft";[Red]-0 "ft"'])
def test_a_number_format_gives_the_unit(here, feet):
    row = [(1000, feet), (10, '0.0 "kt"'), (270, "0°")]
    (level,) = wind(formatted("altitude,speed,direction", row))
    assert level == pytest.approx((1000 * constants.foot, 10 * constants.knot, 0))
    read = fall_cases(formatted("start_altitude", row[:1]))
    assert read.columns["start_altitude"] == pytest.approx([1000 * constants.foot])
    with refused('its unit is "m", but the number format says "ft"'):
        wind(formatted("altitude (m),speed,direction", row))
    with refused("but not in row 3"):
        wind(formatted("altitude,speed,direction", row, [2000, *row[1:]]))


def test_other_number_formats(here):
    for code in ["0.00E+00", "#,##0.00_);(#,##0.00)", '"$"0', "[$€-407] 0", "# ?/?", "@", '0 "m"']:
        assert wind(formatted("altitude,u,v", [(500, code), 1, 2], [900, 1, 2]))[0] == (500, 1, 2)
    for code in ['0.0,"km"', '0 "furlongs"', '"FL"000']:
        with refused("not one that Strewn converts"):
            wind(formatted("altitude,u,v", [(500, code), 1, 2]))
    read = cases(formatted("load", [(5, '0 "kN"')]))
    assert (read.columns, read.units) == ({"load": (5,)}, {"load": "kN"})


def test_a_column_of_units(here):
    expected = pytest.approx((1000 * constants.foot, 10 * constants.knot, 0))
    for text in [
        "altitude (ft),speed,direction,units\n1000,10,270,kt",
        "altitude,Unit,u,v,Unit\n1000,ft,10,0,knots",
        "height_unit,wind units,temp_unit,altitude,u,v\nft,kt,C,1000,10,0",
    ]:
        assert wind(text)[0] == expected
    for text in ["v_east,start_altitude,units\n10,5,kt", "v_east,v_east_unit\n10,kt"]:
        read = fall_cases(text)
        assert read.columns["v_east"] == pytest.approx([10 * constants.knot])
        assert (read.unused, read.columns.get("start_altitude", (5,))) == ((), (5,))
    with refused('says "m/s" in row 3'):
        wind("altitude,u,v,units\n0,1,1,kt\n500,1,1,m/s")
    with refused('"imperial" is not a unit'):
        fall_cases("v_east,units\n10,imperial")
    with refused('"ft/kt" is not a unit'):
        wind("altitude,u,v,units\n500,1,1,ft/kt")
    assert fall_cases("v_east,unit\n10,7").unused == ("unit",)
    with refused("unclear which inputs"):
        fall_cases("v_east,speed_units\n10,kt")
    with refused('could be the unit of column "visibility"'):
        wind("altitude,u,v,visibility,units\n500,1,1,9,km")


def sounding(heights, times=None):
    rows = zip(times or [""] * len(heights), heights, strict=True)
    return "time,altitude,u,v\n" + "".join(f"{t},{z},{i % 7},0\n" for i, (t, z) in enumerate(rows))


def test_several_profiles_are_refused(here):
    up = list(range(0, 10000, 1000))
    again = [z + 5 for z in up]
    for text in [
        sounding([0, 10000, 5, 9990], [0, 0, 12, 12]),
        sounding([0, 10000, 0, 10000], ["00Z", "", "12Z", ""]),
        sounding([0, 5, 9990, 10000], [0, 12, 12, 0]),
        sounding(up + again),
        sounding(up + again[:5], range(15)),
        sounding((up + again)[::-1]),
    ]:
        with refused("several profiles"):
            wind(text)


def wind_warnings(content):
    model = {"builtin": "drag_impact", "wind": saved(content)}
    return strewn.check(strewn.Study(model=model, inputs=FALL, design={"runs": 8}))["warnings"]


def test_one_profile_is_read_in_any_order(here):
    heights = [100 * i - 150 * (i % 10 == 9) for i in range(100)]  # the balloon sinks at times
    for times in [range(100), [i // 10 for i in range(100)], [i // 70 for i in range(100)]]:
        assert len(wind(sounding(heights, times))) == 100
    assert len(wind(sounding([0, 5000, 10000, 2000, 500]))) == 5
    for seed in range(20):
        assert len(wind(sounding(random.Random(seed).sample(heights, 100)))) == 100
    assert not wind_warnings(sounding(heights, range(100)))


@pytest.mark.parametrize(
    ("doubtful", "doubt", "clear"),
    [
        (sounding([0, 10000, 5, 9990]), "several profiles", sounding([0, 5, 9990, 10000])),
        (sounding([0, 5, 10]), "only 10 m", "altitude (m),u,v\n0,1,1\n10,2,2"),
    ],
)
def test_a_doubt_about_the_wind_can_be_silenced(here, doubtful, doubt, clear):
    assert not wind_warnings(clear)
    assert doubt in wind_warnings(doubtful)[0]

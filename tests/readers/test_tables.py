import io
import warnings
import zipfile
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from analogopt import limits
from analogopt.errors import InputError, InputWarning
from analogopt.problems.tables import read_array, read_table

pytestmark = pytest.mark.filterwarnings("error")

DAYS = [date(2023, 12, 29), date(2024, 1, 2), date(2024, 1, 3), date(2024, 2, 15)]
VALUES = [[1234.5, 0.25], [1250.25, -1.5], [999, 2.125], [1300.75, 3]]
FRAME = pd.DataFrame(VALUES, index=pd.DatetimeIndex(DAYS, name="Date"), columns=["A", "Big B"])
PERSIAN = str.maketrans("0123456789.", "۰۱۲۳۴۵۶۷۸۹٫")
EUROPEAN = str.maketrans(".,", ",.")


def written(day=str, number=str, sep=",", head=("Date", "A", "Big B"), step=1):
    rows = [[day(d), *map(number, row)] for d, row in zip(DAYS, VALUES, strict=True)][::step]
    return "".join(sep.join(row) + "\n" for row in [head, *rows])


CLEAN = written()
BODY = CLEAN.partition("\n")[2]


@pytest.fixture
def save(tmp_path):
    def save(content):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "t.csv"

    return save


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    return book


def packed(book):
    book.save(file := io.BytesIO())
    return file.getvalue()


def assert_clean(table, columns=("A", "Big B")):
    assert table.columns == columns
    assert table.labels == tuple(map(str, DAYS))
    assert [moment.date() for moment in table.dates] == DAYS
    assert_array_equal(table.values, VALUES)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        written(sep="\t").encode("utf-16"),
        written(sep=" , ").replace("\n", ",\r\n"),
        written(sep="   ", head=["Date", "A", '"Big B"']),
        "sep=;\n" + written(sep=";"),
        written(sep=";", number=lambda x: f"{x:,} €".translate(EUROPEAN)),
        written(sep=";", number=lambda x: f"{x:,}".replace(",", "\u202f").replace(".", ",")),
        written(sep=";", number=lambda x: f"CHF {x:,}".replace(",", "’")),
        written(number=lambda x: f'"{x}"'.replace(".", ",")),
        written(number=lambda x: f'"${x:,}"' if x > 0 else f"(${-x})"),
        written(number=lambda x: f"{x:.8E}".replace("-", "−")),
        written(number=lambda x: f"{x * 100}%"),
        written(number=lambda x: f"{x:,}".replace(",", "٬")).translate(PERSIAN),
        "Closing prices, 2024\n\n" + CLEAN,
        "Exported,2024-03-01\nRows,4\n" + CLEAN,
        "Prices,,\n,,\n" + CLEAN.replace("\n", "\n\n") + ",,\n",
        "# remark\n```csv\n" + CLEAN + "```\n",
        "| Date | A | Big B |\n|---|---|---|\n"
        + written(sep=" | ", head=[]).replace("\n2", "\n| 2"),
        ",Shares,Shares\n" + CLEAN,
        written(day=lambda d: f"{d:%Y,%m,%d}", head=["Year,Month,Day,A,Big B"], step=-1),
        written(day=lambda d: f"{d},00:00", head=["Date,Time,A,Big B"]),
        "Date,A,Big B\n,USD,EUR\n" + BODY,
        "Date,A,Big B\n,-,-\n" + BODY,
        "Price,Close,Close\nTicker,A,Big B\nDate,,\n" + BODY,
        FRAME.rename_axis(None).to_csv(),
        FRAME.reset_index().to_csv(),
        FRAME.reset_index()[["A", "Big B", "Date"]].to_csv(index=False),
        FRAME.to_csv(index_label=False),
        FRAME.T.to_csv(),
        FRAME.tz_localize("America/New_York").to_csv(),
        pd.concat({"Close": FRAME * 2, "Adj Close": FRAME, "Volume": FRAME}, axis=1).to_csv(),
        pd.concat({"Open": FRAME * 2, "Close": FRAME}, axis=1).swaplevel(axis=1).to_csv(),
    ],
    ids=lambda _: "",
)
def test_layouts_and_numbers(save, content):
    assert_clean(read_table(save(content)))


JALALI = dict(zip(DAYS, ["1402/10/08", "1402/10/12", "1402/10/13", "1402/11/26"], strict=True))
FORMS = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y", "%d %B %Y"]
FORMS += ['"%b %d, %Y"', '"%A, %B %d, %Y"', "%m/%d/%y", "%d%b%Y", "%Y-%m-%dT00:00:00Z"]
FORMS += ["%m/%d/%Y 12:00:00 AM", "%Y年%m月%d日", "%Y %m %d"]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    "day",
    [
        *(lambda d, form=form: d.strftime(form) for form in FORMS),
        lambda d: d.strftime("%d. %b %Y").replace("Dec", "Dez").replace("Feb", "févr."),
        lambda d: str((d - date(1899, 12, 30)).days),
        lambda d: str((d - date(1970, 1, 1)).days * 86400),
        JALALI.get,
        lambda d: JALALI[d].replace("/", ""),
        lambda d: JALALI[d].translate(PERSIAN),
        lambda d: f"{JALALI[d][8:]} {'دی' if d.month != 2 else 'بهمن'} 1402",
    ],
)
def test_date_spellings(save, day, step):
    assert_clean(read_table(save(written(day=day, step=step))))


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        ("1404/01/01 1403/12/30 1358/01/01", "1979-03-21 2025-03-20 2025-03-21"),
        ("2024-02 2024-01 2023-12", "2023-12-01 2024-01-01 2024-02-01"),
        ("Feb-00 Jan-00 Dec-99", "1999-12-01 2000-01-01 2000-02-01"),
        ("2024Q2 2024Q1 2023Q4", "2023-10-01 2024-01-01 2024-04-01"),
        ("2024-W02 2024-W01 2023-W52", "2023-12-25 2024-01-01 2024-01-08"),
        ("03.02.2024 02.02.2024 01.02.2024", "2024-02-01 2024-02-02 2024-02-03"),
        ("1/3/2001 1/30/1985 1/2/1962", "1962-01-02 1985-01-30 2001-01-03"),
        ("02.2024 01.2024 12.2023", "2023-12-01 2024-01-01 2024-02-01"),
        ("2003 2002 2001", "2001 2002 2003"),
        ("3 2 1", "1 2 3"),
    ],
)
def test_periods_newest_first(save, cells, labels):
    rows = [f"{cell},{k}.5" for k, cell in enumerate(cells.split())]
    table = read_table(save("\n".join(["period,A", *rows])))
    assert table.labels == tuple(labels.split())
    assert_array_equal(table.values[:, 0], [2.5, 1.5, 0.5])


@pytest.mark.parametrize("names", [("7203", "6758"), ("3M", "600519"), ("NA", "T"), ("0", "1")])
def test_odd_tickers(save, names):
    assert_clean(read_table(save(written(head=("date", *names)))), names)
    assert_clean(read_table(save("Source,exchange\n\n" + written(head=("date", *names)))), names)


def test_no_header_and_no_dates(save):
    assert_clean(read_table(save(BODY)), ("column 2", "column 3"))
    table = read_table(save(FRAME.to_csv(index=False)))
    assert (table.columns, table.labels, table.dates) == (("A", "Big B"), None, None)
    assert_array_equal(table.values, VALUES)


def test_gaps_are_counted(save):
    path = save(CLEAN + "2024-03-01,,1\n2024-03-02,#N/A,1\n2024-03-03,1\n2024-03-04,null,null\n")
    table = read_table(path)
    assert_clean(table)
    assert table.dropped == 4
    assert read_table(path, columns=["Big B"]).dropped == 2


def test_percent_columns(save):
    table = read_table(save("A;B\n1,1 %;0,5\n-0,7%;2\n0;3\n"))
    assert table.percent == (True, False)
    assert_array_equal(table.values, [[0.011, 0.5], [-0.007, 2], [0, 3]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "Total,4784.5,3.875\n", "skipped line 6"),
        (CLEAN + "\nSource: exchange, 2024\n", "skipped line 7"),
        (FRAME.iloc[[1, 0, 3, 2]].to_csv(), "out of order"),
        (FRAME.assign(Remark="checked").to_csv(), "column 4 .*left out"),
        (FRAME.assign(C=np.nan).to_csv(), r"column 4 \(C\) is empty"),
        (("Börse\n" + CLEAN).encode("cp1252"), "cp1252"),
    ],
    ids=lambda _: "",
)
def test_what_is_left_out_or_guessed_is_announced(save, content, message):
    with pytest.warns(InputWarning, match=message):
        assert_clean(read_table(save(content)))


@pytest.mark.parametrize(
    ("text", "option", "answers"),
    [
        ('A,B\n"1,234",5\n', "decimal", {".": [[1234, 5]], ",": [[1.234, 5]]}),
        ("A;B\n1.234;5\n", "decimal", {".": [[1.234, 5]], ",": [[1234, 5]]}),
        ("A,B\n۱۲/۵,5\n", "decimal", {"/": [[12.5, 5]]}),
        ("d,A\n01/02/2024,1\n02/01/2024,2\n", "date_order", {"dmy": [[2], [1]], "mdy": [[1], [2]]}),
        ("d,A\n24/01/13,1\n24/01/14,2\n", "date_order", {"ymd": [[1], [2]]}),
        ("7203,6758\n1.5,2.5\n", "header", {True: [[1.5, 2.5]], False: [[7203, 6758], [1.5, 2.5]]}),
        ("x,A\n45293,1\n45292,2\n45291,3\n", "labels", {True: [[3], [2], [1]]}),
        (
            "x,A\n1,7\n2,8\n3,5\n",
            "labels",
            {True: [[7], [8], [5]], False: [[1, 7], [2, 8], [3, 5]]},
        ),
        ("date,A\n3 sty 2024,1\n4 sty 2024,2\n", "labels", {True: [[1], [2]]}),
        ("A\n1,5\n2,5\n", "delimiter", {";": [[1.5], [2.5]]}),
    ],
)
def test_each_ambiguity_names_the_option_that_settles_it(save, text, option, answers):
    with pytest.raises(InputError, match=f"set {option} to"):
        read_table(save(text))
    for choice, values in answers.items():
        assert_array_equal(read_table(save(text), **{option: choice}).values, values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("999", "9x9"), "line 4, column 2: '9x9' is not a number"),
        (CLEAN.replace("999", "inf"), "line 4, column 2: 'inf' is not a finite"),
        (CLEAN.replace("999", "1e999"), "line 4, column 2: .*too large"),
        (CLEAN.replace("999", '"99,9"'), "line 4, column 2: .*decimal comma"),
        (CLEAN.replace("999", "9%"), "line 2, column 2: .*no percent sign"),
        (CLEAN.replace("999", "1,999"), "line 4 has 4 cells, .* need quotes"),
        (CLEAN.replace("999", '"999'), "line 4: a quotation mark"),
        (CLEAN.replace("02-15", "02-30"), "line 5, column 1: .*no date"),
        (CLEAN.replace("01-03", "01-02"), "line 4, column 1: .*also the date of line 3"),
        (CLEAN.replace("999,2.125", "closed,closed"), "line 4"),
        (CLEAN.replace("1300.75,3", "closed,closed"), "line 5"),
        (CLEAN.replace("1234.5,0.25", "shut,closed"), "line 2, column 2"),
        (CLEAN.replace("Big B", "A"), "two columns are named 'A'"),
        (CLEAN + "\n" + CLEAN.replace("202", "201"), "keep one table"),
        ("d,A,B\n2024-01-02,1.5,1.2M\n2024-01-03,2.5,1.3M\n", "'1.2M' is not a number"),
        ("A,B\n1.5,\n,2.5\n", "every row has a gap"),
        ("Date,A\n05-Jan,1\n04-Feb,2\n03-Mar,3\n", "years are unclear"),
        ("A,B\n", "no rows of numbers"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
        (b"PK\x03\x04", "damaged"),
    ],
    ids=lambda _: "",
)
def test_refusals(save, content, message):
    with pytest.raises(InputError, match=f"t.csv: .*{message}"):
        read_table(save(content))


def test_public_prices_match_pandas(data):
    path = data / "prices" / "stock_prices.csv"
    frame = pd.read_csv(path, index_col=0)
    table, complete = read_table(path), frame.dropna()
    assert (len(table.values), table.dropped) == (896, len(frame) - 896)
    assert (table.columns, table.labels) == (tuple(frame.columns), tuple(complete.index))
    np.testing.assert_allclose(table.values, complete, rtol=1e-14)


SHEET = [["Prices"], [], [None, "Date", "A", "Big B"]]
SHEET += [[None, day, *row] for day, row in zip(DAYS, VALUES, strict=True)]


def test_workbook_sheets(save):
    assert_clean(read_table(save(packed(workbook(About=[["Read me"]], Prices=SHEET)))))
    path = save(packed(workbook(Other=[[1, 2]], Prices=SHEET)))
    with pytest.raises(InputError, match="set sheet to one of 'Other', 'Prices'"):
        read_table(path)
    assert_clean(read_table(path, sheet="Prices"))
    assert_clean(read_table(path, sheet=2))
    with pytest.raises(InputError, match="did you mean 'Prices'"):
        read_table(path, sheet="Price")


def test_workbook_numbers_keep_their_value(save):
    book = workbook(S=[["A", "B"], [0.015, 1.234], [-0.02, "2,5"]])
    book["S"]["A2"].number_format = "0.0%"
    table = read_table(save(packed(book)))
    assert_array_equal(table.values, [[0.015, 1.234], [-0.02, 2.5]])
    assert table.percent == (True, False)


def test_a_formula_without_result_is_no_gap(save):
    with pytest.raises(InputError, match="cell B3 has a formula"):
        read_table(save(packed(workbook(S=[["A", "B"], [1, 2], [3, "=B2*2"]]))))


def test_a_workbook_may_not_outgrow_the_limit(save, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    path = save(packed(workbook(S=SHEET)))
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 200_000)
    with pytest.raises(InputError, match="once decompressed"):
        read_table(path)


MATRIX = [[4, -0.5, 0], [-0.5, 2.25, 1], [0, 1, 3]]
NAMED = pd.DataFrame(MATRIX, index=["C", "B", "Total"], columns=["C", "B", "Total"])


@pytest.mark.parametrize(
    ("content", "values"),
    [
        (NAMED.to_csv(), MATRIX),
        (NAMED.to_csv(index=False), MATRIX),
        (NAMED.to_csv(header=False), MATRIX),
        (NAMED.to_csv(index_label=False), MATRIX),
        (NAMED.to_csv(sep=";", decimal=","), MATRIX),
        (NAMED.to_string(), MATRIX),
        (NAMED.reset_index(drop=True).to_csv(), MATRIX),
        (pd.DataFrame(MATRIX).to_csv(), MATRIX),
        (pd.DataFrame(MATRIX, [7203, 6758, 9984], [7203, 6758, 9984]).to_csv(), MATRIX),
        ("Covariance\n4,-0.5,0\n-0.5,2.25,1\n0,1,3", MATRIX),
        ("# 3 by 3\n 4 -.5\t0\n-.5  2.25 1\n 0 1 3.\n", MATRIX),
        (packed(workbook(S=MATRIX)), MATRIX),
        (written(step=-1), VALUES[::-1]),
        ("1,2\n3,4\n", [[1, 2], [3, 4]]),
        ("1,2,3\n0.5,1.5,2.5\n", [[1, 2, 3], [0.5, 1.5, 2.5]]),
        ("100 200\n300 400\n", [[100, 200], [300, 400]]),
        ("1.234,5.678\n", [1.234, 5.678]),
        ("1,2,3", [1, 2, 3]),
        ("mu\n1.234\n5.678\n", [1.234, 5.678]),
        ("expected return\n0.1\n0.2\n", [0.1, 0.2]),
        ("0,1073\n0,0737\n", [0.1073, 0.0737]),
        ("asset,mu\nA,10%\nB,7%\n", [0.1, 0.07]),
        (pd.Series([0.5, 0.25], ["A", "B"]).to_csv(), [0.5, 0.25]),
        (pd.Series([0.5, 0.25]).to_csv(), [0.5, 0.25]),
        ("year,x\n2001,1.5\n2002,2.5\n", [[2001, 1.5], [2002, 2.5]]),
        ("Returns 2024\n\nmu\n1.5\n2.5\n", [1.5, 2.5]),
        ("mu,name\n0.5,x1\n0.25,x2\n", [0.5, 0.25]),
        ("7\n", [7]),
    ],
    ids=lambda _: "",
)
def test_arrays(save, content, values):
    assert read_array(save(content)).tolist() == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,,6\n", "line 2, column 2: an empty cell is a gap"),
        ("1,2,3\n4,5\n", "line 2, column 3: an empty cell is a gap"),
        (",2,3\n4,5,6\n7,8,9\n", "line 1, column 1: an empty cell is a gap"),
        ("1,,3\n4,,6\n", "line 1, column 2: an empty cell is a gap"),
        ("1,2,NaN\n4,5,NaN\n", "line 1, column 3: 'NaN' is a gap"),
        ("NaN,2,3\n", "line 1, column 1: 'NaN' is a gap"),
        ("1\n2\nNaN\n", "line 3, column 1: 'NaN' is a gap"),
        ("NaN\n1\n2\n", "line 1, column 1: 'NaN' is a gap"),
        ("inf\n1\n2\n", "line 1, column 1: 'inf' is not a finite"),
        ("0.1O\n1\n2\n", "line 1, column 1: '0.1O' is not a number"),
        ("0.1O,1,2\n", "line 1, column 1: '0.1O' is not a number"),
        ("A,1\nB,2\nC,\n", "line 3, column 2: an empty cell is a gap"),
        ("asset,mu\nBig A,\nB,2\nC,3\n", "line 2, column 2: an empty cell is a gap"),
        ("asset,mu\nA,NaN\nB,2\nC,3\n", "line 2, column 2: 'NaN' is a gap"),
        ("A,inf\nB,2\nC,3\n", "line 1, column 2: 'inf' is not a finite"),
        ("1,x\n3,4\n", "line 1, column 2: 'x' is not a number"),
        ("x,2\n3,4\n", "line 1, column 1: 'x' is not a number"),
        ("1,2\nx,4\n", "line 2, column 1: 'x' is not a number"),
        ("1,2,x\n", "line 1, column 3: 'x' is not a number"),
        ("1\n2\nthree\n", "line 3, column 1: 'three' is not a number"),
        ("0,1,2\n0.5,1.5,2.5\n", "set header"),
        ("0,25\n0,75\n", "set delimiter"),
        ("10,5%\n7,25%\n", "set delimiter"),
        ("d,A\nx,1,5\ny,2,5\n", "line 2 has 3 cells"),
        ("A,B\n1,5,2,5\n", "line 2 has 4 cells"),
    ],
)
def test_array_refusals(save, text, message):
    with pytest.raises(InputError, match=message):
        read_array(save(text))


def test_array_totals_are_recognized_by_their_values(save):
    with pytest.warns(InputWarning, match="totals in line 3"):
        assert_array_equal(read_array(save("A,1,2\nB,3,4\nTotal,4,6\n")), [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    "options",
    [{"decimal": ";"}, {"date_order": "ydm"}, {"header": "no"}, {"delimiter": ";;"}, {"sheet": 1}]
    + [{"encoding": name} for name in ("utf-9", "hex", 8)]
    + [{"columns": names} for names in ([], ["C"], 3)],
)
def test_bad_options(save, options):
    with pytest.raises(InputError, match=next(iter(options)).rstrip("s")):
        read_table(save(CLEAN), **options)


@settings(max_examples=200)
@given(
    st.lists(
        st.lists(st.integers(-(10**7), 10**7), min_size=2, max_size=2), min_size=1, max_size=5
    ),
    st.sampled_from([0, 1, 2, 3, 4]),
    st.sampled_from([",", ";", "\t", "|"]),
    st.sampled_from([".", ".,", ". ", ",", ",.", ", "]),
    st.sampled_from([None, *FORMS]),
    st.sampled_from([1, -1]),
)
def test_any_locale_is_read_right_or_questioned(tmp_path, rows, places, sep, marks, form, step):
    values = np.array(rows) / 10**places
    local = str.maketrans({".": marks[0], ",": marks[1:]})
    lines = [[f'"{f"{x:,.{places}f}".translate(local)}"' for x in row] for row in values]
    if form:
        days = [datetime(2023, 12, 1) + timedelta(days=9 * k) for k in range(len(rows))]
        lines = [[day.strftime(form), *line] for day, line in zip(days, lines, strict=True)][::step]
    head = ["date"] * bool(form) + ["A", "B"]
    (tmp_path / "t.csv").write_text("\n".join(map(sep.join, [head, *lines])), encoding="utf-8")
    try:
        table = read_table(tmp_path / "t.csv")
    except (InputError, InputWarning) as doubt:
        assert "set decimal" in str(doubt) or "set date_order" in str(doubt)
    else:
        if not (marks == ",." and places == 0 and sep == ","):  # there 1.234 is just what it says
            assert_array_equal(table.values, values)


CELLS = ["", "A", "date", "t", "NA", "Total", "Close", "0", "1", "2", "1.5", "1,234", "5%", "1e999"]
CELLS += [
    "2024-01-02",
    "2024-01-03",
    "1/2/24",
    "20240102",
    "45293",
    "1402/12/30",
    '"',
    "# x",
    "۱/۲",
]
CELLS += ["0000-W00", "9999-12-31 99:99+99", "0001-01-01 00:00+05", "9" * 500]
GRIDS = st.builds(
    lambda rows, sep: "\n".join(map(sep.join, rows)).encode(),
    st.lists(st.lists(st.sampled_from(CELLS) | st.text(max_size=3), max_size=5), max_size=6),
    st.sampled_from(",;\t "),
)
BOOK = packed(workbook(S=SHEET))
DAMAGED = st.builds(
    lambda whole, start, patch: (
        whole[: start % len(whole)] + patch + whole[start % len(whole) + len(patch) :]
    ),
    st.sampled_from([CLEAN.encode(), BOOK]),
    st.integers(0, len(BOOK)),
    st.binary(max_size=4),
)
SWITCH = st.sampled_from([None, None, True, False])


@settings(max_examples=600)
@given(GRIDS | DAMAGED | st.binary(max_size=40), SWITCH, SWITCH)
def test_any_input_gives_numbers_or_our_error(tmp_path, content, header, labels):
    (tmp_path / "t.csv").write_bytes(content)
    for read in (read_table, read_array):
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                result = read(tmp_path / "t.csv", header=header, labels=labels)
        except InputError as error:
            assert "t.csv" in str(error)
        else:
            values = getattr(result, "values", result)
            assert values.size and np.isfinite(values).all()

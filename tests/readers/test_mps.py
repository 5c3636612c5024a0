import csv
import gzip
import warnings

import clarabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import inf
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.optimize import milp

from analogopt.errors import InputError, InputWarning
from analogopt.problems.mps import read_mps

pytestmark = pytest.mark.filterwarnings("error")

SMALL = """\
NAME          SMALL
ROWS
 N  COST
 L  CAP
 G  NEED
 E  FLOW
COLUMNS
    X         COST               1.5   CAP                 1.
    X         FLOW                1.
    Y         COST               -2.   NEED                3.
RHS
    RHS       CAP                 4.   NEED                1.
    RHS       FLOW                2.   COST               10.
BOUNDS
 UP BND       X                   5.
QUADOBJ
    X         X                   2.
    X         Y                  -1.
ENDATA
"""
CROSS = "    X         Y                  -1.\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "p.mps").write_text(text, encoding="utf-8")
        return read_mps(tmp_path / "p.mps")

    return read


def assert_small(model):
    assert_array_equal(model.c, [1.5, -2])
    assert_array_equal(model.A.toarray(), [[1, 0], [0, 3], [1, 0]])
    assert_array_equal(model.Q.toarray(), [[2, -1], [-1, 0]])
    assert_array_equal([model.row_lower, model.row_upper], [[-inf, 1, 2], [4, inf, 2]])
    assert_array_equal([model.lower, model.upper], [[0, 0], [5, inf]])
    assert model.constant == -10


@pytest.mark.parametrize(
    "text",
    [
        SMALL,
        SMALL.lower(),
        "\n".join("\t".join(line.split()) for line in SMALL.splitlines()),
        "\n".join("  " + line for line in SMALL.splitlines()),
        "\n".join(
            f"{line:72}{k:08}" if line[0] == " " else line
            for k, line in enumerate(SMALL.splitlines())
        ),
        "* remark\n\n" + SMALL.replace("RHS\n", "* remark\nRHS\n") + "anything",
        "\ufeff" + SMALL.replace("\n", "\r\n"),
        SMALL.replace("    RHS  ", "         ").replace("BND", "   "),
        SMALL.replace("    X         FLOW", "              FLOW"),
        SMALL.replace("CAP ", "C AP").replace("CAP\n", "C AP\n").replace("X  ", "X 1"),
        SMALL.replace("FLOW                1.", "FLOW                1.   $ remark"),
        SMALL.replace("1.5", ".15D+01").replace("-2.", "−2"),
        SMALL.replace("QUADOBJ", "QSECTION COST"),
        SMALL.replace("QUADOBJ", "QMATRIX").replace(CROSS, CROSS + " Y X -1\n"),
        SMALL.replace(CROSS, " Y X -1\n"),
        SMALL.replace("QUADOBJ", "ENDATA\nNAME SMALL\nQSECTION"),
        SMALL.replace("ROWS\n", "OBJNAME\n COST\nROWS\n N OTHER\n").replace(
            "RHS\n", " Y OTHER 7\nRHS\n"
        ),
        SMALL.replace("COLUMNS\n", " N OTHER\nCOLUMNS\n X OTHER 7\n"),
        SMALL.replace("QUADOBJ", " UP BND Y 1e30\nQUADOBJ"),
    ],
    ids=lambda _: "",
)
def test_spellings_of_one_problem(read, text):
    model = read(text)
    assert_small(model)
    assert not model.maximize


def test_names_and_gzip(tmp_path):
    (tmp_path / "P.QPS.gz").write_bytes(gzip.compress(SMALL.encode()))
    model = read_mps(tmp_path / "P.QPS.gz")
    assert_small(model)
    assert (model.name, model.column_names) == ("SMALL", ("X", "Y"))
    assert model.row_names == ("CAP", "NEED", "FLOW")


@pytest.mark.parametrize(
    "sense", ["OBJSENSE\n    MAX", "OBJSENSE\nMAX", "OBJSENSE MAXIMIZE", "*SENSE:Maximize"]
)
def test_maximizing_keeps_the_signs(read, sense):
    model = read(SMALL.replace("ROWS", f"{sense}\nROWS"))
    assert model.maximize
    assert_small(model)


@pytest.mark.parametrize(("width", "flow"), [(3, [2, 5]), (-3, [-1, 2])])
def test_ranges(read, width, flow):
    ranges = f"RANGES\n R CAP {width} NEED {width}\n R FLOW {width}\nBOUNDS"
    model = read(SMALL.replace("BOUNDS", ranges))
    assert_array_equal(np.c_[model.row_lower, model.row_upper], [[1, 4], [1, 4], flow])


@pytest.mark.parametrize(
    ("lines", "bounds"),
    [
        ("LO BND Y -2", (-2, inf)),
        ("FX BND Y -2", (-2, -2)),
        ("FR BND Y", (-inf, inf)),
        ("FR Y", (-inf, inf)),
        ("FR Y 0", (-inf, inf)),
        ("MI BND Y 0", (-inf, inf)),
        ("UP BND Y 0", (0, 0)),
        ("UP BND Y 3\n MI BND Y", (-inf, 3)),
        ("LO BND Y 1\n PL BND Y", (1, inf)),
        ("UP BND Y -3\n LO BND Y -5", (-5, -3)),
        ("LO BND Y -1e30\n UP BND Y Infinity", (-inf, inf)),
    ],
)
def test_bounds(read, lines, bounds):
    model = read(SMALL.replace("QUADOBJ", f" {lines}\nQUADOBJ"))
    assert (model.lower[1], model.upper[1]) == bounds


def test_a_negative_upper_bound_frees_the_lower_one(read):
    with pytest.warns(InputWarning, match="line 15: column 'X' .* minus infinity"):
        model = read(SMALL.replace(" 5.", "-3."))
    assert (model.lower[0], model.upper[0]) == (-inf, -3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("BOUNDS", " OTHER CAP 9\nBOUNDS", "RHS set 'OTHER' is ignored"),
        (CROSS, CROSS + " Y X -1\n", "both triangles"),
        ("QUADOBJ\n", "QMATRIX\n Y X -0.5\n", "not symmetric"),
    ],
)
def test_conventions_are_announced(read, old, new, message):
    text = SMALL.replace(old, new)
    with pytest.warns(InputWarning, match=message):
        assert_small(read(text.replace("-1.\n", "-1.5\n") if "QMATRIX" in new else text))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("COLUMNS\n", "COLUMNS\n M 'MARKER' 'INTORG'\n", "line 8: integer marker"),
        ("UP BND", "BV BND", "line 15: binary bound BV"),
        ("UP BND", "UI BND", "line 15: integer bound UI"),
        ("UP BND", "SC BND", "line 15: semi-continuous"),
        ("QUADOBJ", "SOS", "line 16: section SOS"),
        ("QUADOBJ", "QCMATRIX CAP", "line 16: .*quadratic constraints"),
        ("QUADOBJ", "QSECTION CAP", "line 16: .*quadratic constraints"),
        ("BOUNDS", "BONDS", "line 14: unknown section 'BONDS'; did you mean 'BOUNDS'"),
        ("ENDATA\n", "", "without ENDATA"),
        ("1.5", "1,5", "line 8: '1,5' is not a number"),
        ("1.5", "nan", "line 8: 'nan' is not a number"),
        ("1.5", "1_5", "line 8: '1_5' is not a number"),
        ("1.5", "inf", "line 8: .*infinite"),
        ("X         FLOW", "X         FLOV", "line 9: unknown row 'FLOV'; did you mean 'FLOW'"),
        ("X         FLOW", "X         COST", "line 9: column 'X' has row 'COST' twice"),
        ("NEED                1.", "NEED", "line 12: expected pairs"),
        (" G  NEED", " G  CAP", "line 5: row 'CAP' is declared twice"),
        ("QUADOBJ", " LO BND X 6\nQUADOBJ", "line 16: column 'X': the lower bound 6 is above"),
        (CROSS, CROSS + " Y X 4\n", "both orders"),
        ("ROWS", "OBJNAME CAP\nROWS", "no row of type N"),
        (SMALL, "", "empty"),
    ],
    ids=lambda _: "",
)
def test_refusals(read, old, new, message):
    with pytest.raises(InputError, match=f"p.mps: .*{message}"):
        read(SMALL.replace(old, new))


def optima(folder):
    rows = list(csv.DictReader((folder / "optima.csv").read_text().splitlines()))
    assert rows
    for row in rows:
        model = read_mps(folder / row["file"])
        assert model.A.shape == (int(row["constraints"]), int(row["variables"]))
        yield row, model


def test_netlib_optima(data):
    for row, m in optima(data / "netlib"):
        result = milp(m.c, bounds=(m.lower, m.upper), constraints=(m.A, m.row_lower, m.row_upper))
        if row["status"] == "infeasible":
            assert result.status == 2, row
        else:
            assert result.fun + m.constant == pytest.approx(float(row["objective"]), rel=1e-8), row


def test_maros_meszaros_optima(data):
    options = clarabel.DefaultSettings()
    options.verbose = False
    options.tol_gap_abs = options.tol_gap_rel = 1e-11
    for row, m in optima(data / "maros"):
        rows = sparse.vstack([m.A, sparse.eye_array(len(m.c))], format="csr")
        low, high = np.r_[m.row_lower, m.lower], np.r_[m.row_upper, m.upper]
        equal = low == high
        above, below = ~equal & (low > -inf), ~equal & (high < inf)
        A = sparse.vstack([rows[equal], -rows[above], rows[below]], format="csc")
        b = np.r_[low[equal], -low[above], high[below]]
        cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(len(b) - equal.sum())]
        Q = sparse.triu(m.Q, format="csc")
        x = np.array(clarabel.DefaultSolver(Q, m.c, A, b, cones, options).solve().x)
        value = m.constant + m.c @ x + x @ m.Q @ x / 2
        assert value == pytest.approx(float(row["objective"]), rel=1e-6, abs=1e-6), row


WORDS = [*SMALL.split(), "RANGES", "OBJSENSE", "OBJNAME", "QMATRIX", "QSECTION", "FR", "MI", "FX"]
WORDS += ["1e30", "-1e30", "1e308", "-3", "$", "*", "'MARKER'", "\n", "\n ", "         ", ""]
EDITS = st.tuples(
    st.integers(0, len(SMALL)), st.integers(0, 12), st.sampled_from(WORDS) | st.text(max_size=4)
)


@settings(max_examples=500)
@given(st.lists(EDITS, max_size=4), st.just(b"") | st.binary(max_size=20))
def test_any_input_gives_a_model_or_our_error(tmp_path, edits, prefix):
    text = SMALL
    for start, length, word in edits:
        text = text[:start] + word + text[start + length :]
    (tmp_path / "p.mps").write_bytes(prefix + text.encode())
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            model = read_mps(tmp_path / "p.mps")
    except InputError as error:
        assert "p.mps" in str(error)
    else:
        assert np.isfinite(np.r_[model.c, model.constant, model.A.data, model.Q.data]).all()
        assert (model.lower <= model.upper).all() and (model.row_lower <= model.row_upper).all()
        assert not (model.Q != model.Q.T).nnz

"""`analogopt portfolio`, as people and scripts use it."""

import csv
from datetime import date, timedelta

import numpy as np
import pytest
from commands import analogopt_command

NAMES = ["Alpha", "[bold]Beta", "=1+$x^$"]
RETURNS = np.random.default_rng(0).normal([0.001, 0.004, 0.01], [0.01, 0.02, 0.03], (40, 3))
PRICES = 100 * np.cumprod(np.r_[np.ones((1, 3)), 1 + RETURNS], axis=0)
DAYS = [date(2024, 1, 1) + timedelta(2 * k) for k in range(41)]


@pytest.fixture
def prices(tmp_path):
    lines = [",".join(map(str, [day, *row])) for day, row in zip(DAYS, PRICES, strict=True)]
    lines = [",".join(["date", *NAMES]), "2024-12-01,105,,150", *lines[::-1]]
    (tmp_path / "prices.csv").write_text("\n".join(lines))
    return tmp_path / "prices.csv"


def run(*arguments):
    return analogopt_command("portfolio", *arguments)


def test_json_has_the_risk_and_a_variable_for_each_asset(prices):
    finished = run(prices, "--model", "variance", "--short", "--json")
    answer, least = finished.json, np.linalg.solve(np.cov(RETURNS.T), np.ones(3))
    assert (finished.status, answer["status"], answer["network"]) == (0, "settled", "augmented")
    assert answer["optimal"] and answer["convex"] and answer["energy"]["monotone"]
    assert answer["variables"] == pytest.approx(dict(zip(NAMES, least / least.sum(), strict=True)))
    assert answer["objective"] == pytest.approx(1 / least.sum())
    assert answer["cvar"] == pytest.approx(np.sort(-RETURNS @ least / least.sum())[-2:].mean())
    assert answer["table"]["periods"] == 40


def test_people_are_told_what_was_read(prices):
    out = run(prices).out
    assert "prices: 41 rows from 2024-01-01 to 2024-03-21; 1 with gaps dropped" in out
    assert "newest row first" in out and "CVaR 95%" in out
    assert all(name in out for name in NAMES)
    assert "returns: 41 rows" in run(prices, "--read-as", "returns").out


def test_bounds_targets_and_columns(prices):
    answer = run(prices, "--upper", "38%", "--lower", "=1+$x^$=0.3", "--json").json
    assert list(answer["variables"].values()) == pytest.approx([0.38, 0.32, 0.3])
    answer = run(prices, "--columns", "=1+$x^$,Alpha", "--target", "0.5%", "--json").json
    assert list(answer["variables"]) == [NAMES[2], "Alpha"] and answer["table"]["dropped"] == 0


def test_the_readers_options(tmp_path):
    text = "01/02/2024|1,100|2,000\n02/02/2024|1,210|1,900\n03/02/2024|1,089|2,090\n"
    (tmp_path / "t.csv").write_bytes(("Den|Plzeň|Brno\n" + text).encode("cp1250"))
    options = ["--delimiter", "|", "--encoding", "cp1250", "--header", "true", "--labels", "yes"]
    assert "decimal" in run(tmp_path / "t.csv", *options).err
    options += ["--decimal", ",", "--date-order", "mdy", "--read-as", "prices", "--json"]
    answer = run(tmp_path / "t.csv", *options).json
    assert answer["table"]["last"] == "2024-03-02"
    assert answer["variables"]["Plzeň"] == pytest.approx(3 / 7, abs=1e-6)


def test_a_sheet_by_its_number_or_name(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for sheet, names in ((book.active, "abc"), (book.create_sheet("Later"), "xyz")):
        for row in [list(names), *RETURNS.tolist()]:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    for choice in ("2", "Later"):
        assert list(
            run(tmp_path / "book.xlsx", "--sheet", choice, "--json").json["variables"]
        ) == list("xyz")


def test_a_target_out_of_reach_is_a_run_without_an_answer(tmp_path):
    (tmp_path / "r.csv").write_text("A,B\n-0.15,0.07\n-0.05,0.03\n")
    finished = run(tmp_path / "r.csv", "--target", "0.06", "--json")
    assert (finished.status, finished.json["status"]) == (1, "infeasible")
    assert "0.05 per period" in finished.json["message"] and finished.json["variables"] is None
    assert "0.05 per period" in run(tmp_path / "r.csv", "--target", "0.06", "--frontier", 3).out
    assert run(tmp_path / "r.csv", "--target", "0.06", "--short").status == 0


def test_a_frontier_as_json_csv_and_picture(prices, tmp_path):
    files = ["--csv", tmp_path / "f.csv", "--plot", tmp_path / "f.svg"]
    points = run(prices, "--model", "mad", "--frontier", 5, "--json", *files).json["frontier"]
    header, *rows = csv.reader((tmp_path / "f.csv").read_text().splitlines())
    assert header[-3:] == [*NAMES[:2], "'" + NAMES[2]]
    assert [float(row[header.index("risk")]) for row in rows] == [p["objective"] for p in points]
    assert len(points) == 5 and points[-1]["mean_return"] == pytest.approx(RETURNS.mean(0).max())
    assert "Mean absolute deviation" in (tmp_path / "f.svg").read_text()


def test_all_models_side_by_side(prices, tmp_path):
    finished = run(prices, "--model", "all", "--holdings", 2, "--csv", tmp_path / "all.csv")
    assert finished.status == 0 and "branch and bound" in finished.out
    rows = {
        row["model"]: row for row in csv.DictReader((tmp_path / "all.csv").read_text().splitlines())
    }
    assert len(rows) == 10
    assert min(rows, key=lambda name: float(rows[name]["cvar"]) - 1e-9 * (name == "cvar")) == "cvar"


@pytest.mark.parametrize(
    "options",
    [
        "variance --form cholesky --target 0.005",
        "deviation --period-weights 1,2",
        "minimax-periods --short",
        "cvar --cap 0.03",
        "tracking --benchmark Alpha=1",
        "robust --short",
        "cardinality --holdings 2",
    ],
)
def test_the_saved_problem_serves_the_other_commands(prices, tmp_path, options):
    saved = tmp_path / "saved.toml"
    answer = run(prices, "--model", *options.split(), "--save", saved, "--json").json
    other = analogopt_command("reference", saved, "--json").json
    assert other["objective"] == pytest.approx(answer["objective"], rel=1e-5)
    assert other["variables"]["Alpha"] == pytest.approx(answer["variables"]["Alpha"], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--model cvr", "did you mean 'cvar'"),
        ("--target lots", "--target: 'lots' is no number"),
        ("--upper Alfa=1", "did you mean 'Alpha'"),
        ("--plot f.png", "needs --frontier"),
        ("--frontier 3 --plot f.jpg", "must end in"),
        ("--frontier 0", "number of points"),
        ("--model all --frontier 3", "single model"),
        ("--csv prices.csv", "would overwrite the table"),
        ("--save nowhere/p.toml", "does not exist"),
        ("--holdings 2", "option of the cardinality model"),
        ("--header perhaps", "header must be true or false"),
        ("--set rh=1", "did you mean 'rho'"),
        ("--set model=1", "unknown option 'model'"),
        ("--read-as levels", "unknown value of read_as"),
    ],
)
def test_bad_input_gets_one_message(prices, monkeypatch, options, message):
    monkeypatch.chdir(prices.parent)
    finished = run("prices.csv", *options.split())
    assert (finished.status, finished.out) == (2, "")
    assert message in finished.err and finished.err.count("\n") == 1

"""Prices or returns, from arrays and frames."""

import numpy as np
import pytest

import analogopt as ao

pytestmark = pytest.mark.filterwarnings("error")

RETURNS = np.random.default_rng(0).normal(0.001, 0.02, (60, 3))
GROWTH = np.cumprod(np.r_[np.ones((1, 3)), 1 + RETURNS], axis=0)


@pytest.mark.parametrize("first", [1, 0.004, 250, [0.5, 30, 2e6]])
def test_prices_of_any_size(first):
    market = ao.Market.read(GROWTH * first)
    assert market.reading.read_as == "prices" and market.returns == pytest.approx(RETURNS)


def test_returns_also_beside_a_riskless_one():
    market = ao.Market.read(np.c_[RETURNS, np.full(60, 0.002)])
    assert market.reading.read_as == "returns" and not market.covariance[-1].any()


@pytest.mark.parametrize(
    ("values", "read_as", "doubt"),
    [
        (100 * RETURNS, "returns", "if these are percentages"),
        (RETURNS + 0.1, "returns", "between 0 and 1"),
        (30 + RETURNS, "prices", "no row seems to follow"),
        (1 + RETURNS[:8], "prices", "all numbers are positive"),
    ],
)
def test_a_doubtful_reading_is_said(values, read_as, doubt):
    with pytest.warns(ao.InputWarning, match=doubt):
        assert ao.Market.read(values).reading.read_as == read_as


@pytest.mark.parametrize(
    ("values", "read_as"), [(100 * RETURNS, "percent"), (1 + RETURNS, "gross"), (GROWTH, "prices")]
)
def test_the_user_has_the_last_word(values, read_as):
    assert ao.Market.read(values, read_as=read_as).returns == pytest.approx(RETURNS)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (1 + RETURNS, "prices, or gross returns"),
        (
            np.c_[RETURNS, 50 * GROWTH[1:, 0]],
            "'asset 4' looks like prices, but 'asset 1' like returns",
        ),
        (
            np.where(np.arange(61)[:, None] == 7, 0, 50 * GROWTH),
            "is 0 in complete row 8, but prices",
        ),
        (np.where(np.arange(61)[:, None] == 7, -99, 50 * GROWTH), "must be positive"),
        ([[10, 20]], "needs 2 complete rows"),
        ([[1, 2], [3]], "differ in length"),
        ([["a", "b"]], "other than numbers"),
        ([[1, np.inf]], "finite"),
        ([[1, np.nan]], "every row"),
        (np.zeros((0, 3)), "not empty"),
        (None, "expected a file"),
    ],
)
def test_what_cannot_be_read_is_named(values, message):
    with pytest.raises(ao.InputError, match=message):
        ao.Market.read(values)


def test_frames_keep_their_names_and_are_put_in_order_of_time():
    pd = pytest.importorskip("pandas")
    clean = pd.DataFrame(40 * GROWTH, pd.bdate_range("2024-01-01", periods=61), ["a", "b", 7])
    gap = pd.DataFrame([[1.0, None, 3.0]], [pd.Timestamp("2024-01-06")], clean.columns)
    messy = pd.concat([clean, gap]).sort_index(ascending=False)
    spelled = messy.set_axis(messy.index.strftime("%d/%m/%Y"))
    periods, zoned = messy.to_period("D"), messy.tz_localize("Europe/Berlin")
    for frame in (messy, messy.reset_index(), spelled, messy.astype("Float64"), periods, zoned):
        market = ao.Market.read(frame)
        assert market.names == ("a", "b", "7") and market.returns == pytest.approx(RETURNS)
        assert market.reading.dropped == 1 and "reversed" in market.reading.notes[-1]
    assert ao.Market.read(messy).reading.last == "2024-03-25"
    assert ao.Market.read(messy, columns=["a"]).reading.dropped == 0
    assert ao.Market.read(clean["b"]).returns[:, 0] == pytest.approx(RETURNS[:, 1])
    with pytest.raises(ao.InputError, match="is also the date of"):
        ao.Market.read(pd.concat([clean, clean[:1]]))


def test_labelled_moments_and_bounds_are_matched_by_name():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(RETURNS, columns=["x", "y", "z"])
    market = ao.Market.from_moments(frame.mean()[::-1], frame.cov())
    assert market.names == ("z", "y", "x")
    assert market.covariance == pytest.approx(np.cov(RETURNS.T)[::-1, ::-1])
    found = ao.portfolio(market, upper=pd.Series({"x": 0.1, "y": 0.2}))
    assert found.weights == pytest.approx({"x": 0.1, "y": 0.2, "z": 0.7})
    with pytest.raises(ao.InputError, match="not named as the assets"):
        ao.Market.from_moments({"x": 1, "y": 2, "q": 3}, frame.cov())

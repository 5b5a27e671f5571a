import numpy as np
import pandas as pd
import pytest

import spikelib as sl


@pytest.fixture(scope="module")
def market():
    return sl.simulate_market("2010-01", "2010-02")


def test_each_covariate_is_what_the_docstring_says(market):
    price, demand = market.price, market.demand
    t = 1000 + int(market.spikes()["NSW"].iloc[1000:].argmax()) + 2
    x = np.arcsinh(price.iloc[:t] / 10) - np.arcsinh(10)
    own, y, tame = x["NSW"].to_numpy(), market.spikes()["NSW"].to_numpy(), x["NSW"].clip(-3, 1)

    def fading(values, steps):
        return np.average(values[:t], weights=np.exp(-np.arange(t)[::-1] / steps))

    usual = np.mean([tame.iloc[t - 48 * k] - tame.iloc[t - 48 * k - 1] for k in range(1, 8)])
    neighbour = x[["VIC", "QLD"]].iloc[-1].max()
    past, load, rise = demand.iloc[:t], demand["NSW"].iloc[t], demand.diff().iloc[t]
    week = past["NSW"].iloc[-336:]
    expected = {
        "price": own[-1],
        "price_before": own[-2],
        "change": own[-1] - own[-2],
        "high": own[-6:].max(),
        "level": fading(tame, 48),
        "usual_change": usual,
        "projection": own[-1] + usual,
        "neighbour": neighbour,
        "gap": neighbour - own[-1],
        "spikes_hours": np.log(fading(y, 3) + 1e-3),
        "spikes_day": np.log(fading(y, 24) + 1e-3),
        "spikes_week": np.log(fading(y, 336) + 1e-4),
        "spikes_usual": np.mean([y[t - 48 * k + j] for k in range(1, 15) for j in (-1, 0, 1)]),
        "hour": t % 48 / 2,
        "load": (load - past["NSW"].mean()) / past["NSW"].std(),
        "load_week": (load - week.mean()) / week.std(),
        "load_change": rise["NSW"] / past["NSW"].std(),
        "total_change": rise.sum() / past.std().sum(),
    }
    z = sl.spike_covariates(market, load="actual")
    assert {name: table["NSW"].iloc[t] for name, table in z.items()} == pytest.approx(
        expected, abs=1e-7
    )


@pytest.mark.parametrize("interval", ["5min", "15min", "30min", "1h", "1D"])
def test_no_covariate_sees_its_own_interval(interval):
    market = sl.simulate_market("2010-01", "2010-02", ["VIC", "SA"], interval=interval)
    t = len(market.price) * 3 // 4 + 1
    price, demand = market.price.copy(), market.demand.copy()
    price.iloc[t:], demand.iloc[t:] = 9000, -50
    before, after = (sl.spike_covariates(m) for m in (market, sl.Market(price, demand)))
    for name in before:
        assert before[name].iloc[t].notna().all()
        pd.testing.assert_frame_equal(before[name].iloc[: t + 1], after[name].iloc[: t + 1])
    assert (before["price"].iloc[t + 1] != after["price"].iloc[t + 1]).all()


def test_a_gap_is_bridged_for_a_day_and_spares_the_other_regions(market):
    price = market.price.copy()
    price.iloc[500:600, 0] = np.nan
    for table in sl.spike_covariates(sl.Market(price, market.demand)).values():
        assert list(np.flatnonzero(table["VIC"].isna())) == [*range(48), *range(548, 601)]
        assert table.iloc[48:, 1:].notna().all(axis=None)


def test_units_do_not_matter(market):
    scaled = sl.spike_covariates(sl.Market(market.price * 1000, market.demand / 1000), 100_000)
    for name, table in sl.spike_covariates(market).items():
        np.testing.assert_allclose(scaled[name], table, atol=1e-6)


def test_regions_of_another_market_all_neighbour_each_other(market):
    z = sl.spike_covariates(sl.Market(market.price.set_axis(list("abcd"), axis=1)))
    assert len(z) == 14
    pd.testing.assert_series_equal(
        z["neighbour"]["c"], z["price"][["a", "b", "d"]].max(axis=1), check_names=False
    )


def test_the_adaptive_load_forecast_learns_a_pattern_through_zero_and_gaps():
    times = pd.date_range("2024-01-01", periods=48 * 40, freq="30min")
    noise = np.random.default_rng(0).normal(size=len(times)).cumsum()
    demand = pd.Series(500 * np.sin(np.arange(len(times)) * np.pi / 24) + noise, times)
    demand.iloc[300:310] = np.nan
    error = (sl.adaptive_load_forecast(demand) - demand).iloc[-480:]
    assert error.notna().all() and 0.9 < error.std() < 1.2  # the innovations' own is 1


def test_the_adaptive_load_forecast_is_nearly_as_good_as_the_papers(real):
    demand = real(sl.load_market, "2008", "2011").demand
    quick, full = sl.adaptive_load_forecast(demand), sl.forecast_load(demand, last="2010")
    quick, full = ((forecast / demand - 1).loc["2011"].abs().mean() for forecast in (quick, full))
    assert (quick < 1.12 * full).all()

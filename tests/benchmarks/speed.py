"""Time loading and fitting on the real data: `python -m tests.benchmarks.speed`."""

import resource
import statistics
import sys
import timeit
import warnings

import pandas as pd

import spikelib as sl
from spikelib.forecasting.field import FIELD
from tools.studies.recessions_coverage import two_probits
from tools.studies.recessions_forecasts import five_models


def report(name, work):
    work()  # compiles, and warms the disk cache
    seconds = timeit.repeat(work, number=1, repeat=5)
    print(f"{name:<50} median {statistics.median(seconds):.2f} s, slowest {max(seconds):.2f} s")


def dcmdc():
    market = sl.load_market("2007", "2011")
    y, load = market.spikes()["2008":], sl.trailing_zscore(market.demand)["2008":]
    links = sl.interconnectors(y.columns)
    single = {"link": "scobit", "duration_decay": True, "outcome_spillover": links}
    nesting = (("VIC", "SA"), ("NSW", "QLD"))
    full = single | {"index_spillover": links, "copula": "gumbel", "nesting": nesting}
    for name, options in {"Single-equation": single, "Full": full}.items():
        report(
            f"{name} DCMDC, {len(y):,} rows, with errors",
            lambda options=options: sl.DCMDC(y, {"load": load}, **options).fit(progress=False),
        )


def ach():
    market = sl.load_market("2000-12", "2007-06")
    y, load = market.spikes()["2001-03":], sl.trailing_zscore(market.demand)["2001-03":]
    anomaly = sl.temperature_anomaly(sl.load_temperature("2000", "2007").interpolate(), y.index)
    for region in y:
        exog = pd.concat([load[region], anomaly.xs(region, axis=1, level=1)], axis=1)
        report(
            f"ACH(1, 1) for {region}, {len(y):,} rows, with errors",
            lambda outcome=y[region], exog=exog: sl.ACH(outcome, exog).fit(progress=False),
        )


def recessions():
    macro = sl.load_macro("1969-02", "2019-12")
    report(
        "The five recession models",
        lambda: [m.fit(last="2013-05", progress=False) for m in five_models(macro).values()],
    )


def small_samples():
    for theta in (2, 4, 6):
        models = [two_probits(theta, seed) for seed in range(100)]
        report(
            f"100 fits to 100 rows, θ = {theta}",
            lambda models=models: [model.fit(progress=False) for model in models],
        )


def hawkes():
    market = sl.load_market("2005", "2012", regions=["QLD", "NSW"])
    report(
        f"Hawkes POT, {len(market.price):,} rows, with errors",
        lambda: sl.HawkesPOT(market.price).fit(progress=False),
    )
    report("Load model, one region", lambda: sl.forecast_load(market.demand["QLD"], horizon="12h"))


def scar():
    price = sl.load_market("2010", "2015", regions=["QLD", "NSW", "VIC", "SA", "TAS"]).price
    with warnings.catch_warnings(action="ignore"):
        y = sl.daily_log_price(price)
    x = sl.fit_seasonality(y, "2012", holidays=sl.public_holidays(y.index), decay=0.9).residuals
    u, options = sl.ARGARCH(x).fit(last="2012").uniforms, {"last": "2012", "progress": False}
    for family in ("gaussian", "gumbel"):
        pair = u.loc[:"2012", ["NSW", "VIC"]]
        report(f"SCAR pair, {family}", lambda p=pair, f=family: sl.SCAR(p, f).fit(**options))
    report("Vine of five, with full selection", lambda: sl.SCARDVine(u).fit(**options))

    def backtest():
        skewed, normal = (sl.ARGARCH(x, errors).fit(last="2012") for errors in ("skewt", "normal"))
        copulas = [sl.SCARDVine(u, families=families) for families in ("all", "static")]
        models = [(skewed, copula) for copula in [*copulas, sl.DCC(u), sl.DCC(u, "student")]]
        for margins, copula in [*models, (normal, sl.DCC(normal.residuals, uniform=False))]:
            fit = copula.fit(**options)
            sl.portfolio_quantiles(margins, fit, [0.01, 0.99], "2013", n_jobs=-1, progress=False)

    report("Five models, fitted and simulated for 1,095 days", backtest)


def race():
    market = sl.load_market("2007", "2012")

    def forecast(model):
        return sl.fit_forecaster(market, 100, "2011", model, first="2008").joint_loss()

    for model in FIELD:
        report(f"Forecaster {model!r}, with joint forecasts", lambda model=model: forecast(model))


def peak_memory():
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    print(f"Peak memory so far: {peak / 1e6:.0f} MB")


def main():
    warnings.simplefilter("ignore", sl.EstimationWarning)
    report("Load six years of four regions", lambda: sl.load_market("2007", "2012"))
    ach()
    dcmdc()
    recessions()
    small_samples()
    hawkes()
    peak_memory()
    scar()
    peak_memory()
    race()
    peak_memory()


if __name__ == "__main__":
    main()

"""What every forecaster is given, and whether it is enough to fit one."""

import math
from functools import cached_property

import numpy as np
import pandas as pd

from ..covariates.spikes import Load, forecastable, load_covariates, spike_covariates
from ..data.market import Market

LEAST_DAYS, LEAST_SPIKES = 14, 20


class History:
    """A market's spikes and covariates. Outcomes that cannot be forecast are gaps."""

    def __init__(self, market: Market, threshold: float, load: Load) -> None:
        self.market, self.threshold, self.source = market, threshold, load
        self.known = forecastable(market, load)
        self.price = market.price.where(self.known)
        self.y = market.spikes(threshold).where(self.known)

    @cached_property
    def load(self) -> dict[str, pd.DataFrame]:
        """The papers' one covariate, or nothing."""
        return {"load": load_covariates(self.market, self.source)["load"]} if self.source else {}

    @cached_property
    def covariates(self) -> dict[str, pd.DataFrame]:
        return spike_covariates(self.market, self.threshold, self.source)


def check_enough(history: History, rows: slice) -> None:
    """Raise unless each region has enough days, spikes and calm. Say what would do instead."""
    price, threshold = history.price.iloc[rows], history.threshold
    sizes, spikes = price.count(), (price >= threshold).sum()
    days = sizes * (history.market.interval / pd.Timedelta("1D"))
    if days.min() < LEAST_DAYS:
        region = days.idxmin()
        way = _advice(price, ", and try") if spikes.min() < LEAST_SPIKES else ""
        if (
            history.source
            and forecastable(history.market, None).iloc[rows][region].sum() > sizes[region] + 1
        ):
            way += "; some prices lack demand, so load=None would give more"
        if days.max() >= LEAST_DAYS:
            way += f"; or leave {region} out"
        raise ValueError(
            f"the history is too short: {region} has {sizes[region]:,} intervals to fit "
            f"({days[region]:.1f} days, after a first day for the lags), with {spikes[region]} "
            f"spikes at the threshold of {threshold:g}. A forecast needs {LEAST_DAYS} days and "
            f"{LEAST_SPIKES} spikes in each region; fit a longer span{way}"
        )
    for counts, what in [(spikes, "spikes at"), (sizes - spikes, "prices below")]:
        if counts.min() < LEAST_SPIKES:
            region = counts.idxmin()
            raise ValueError(
                f"{region} has {counts[region]} {what} the threshold of {threshold:g} in its "
                f"{sizes[region]:,} fitted intervals, and a forecast needs {LEAST_SPIKES}; "
                f"fit a longer span{_advice(price, ', or try') or ', or leave that region out'}"
            )


def _advice(price: pd.DataFrame, lead: str) -> str:
    """Suggest a round threshold that one price in a hundred reaches in every region."""
    tops = [np.sort(column.dropna())[::-1] for _, column in price.items()]
    if min(map(len, tops)) < 2 * LEAST_SPIKES:
        return ""
    level = min(top[max(LEAST_SPIKES, len(top) // 100) - 1] for top in tops)
    for digits in (2, 3, 4) if level > 0 else ():
        unit = 10.0 ** (math.floor(math.log10(level)) - digits + 1)
        threshold = float(f"{math.floor(level / unit) * unit:g}")
        if min((price < threshold).sum()) >= LEAST_SPIKES:
            fewest = min((price >= threshold).sum())
            return f"{lead} threshold={threshold:g}, at which each region has {fewest} or more"
    return ""

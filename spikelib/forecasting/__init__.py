"""From a market to forecasts in one call: covariates, a named model, and its predictions."""

from .forecaster import Forecaster, fit_forecaster, forecast_spikes

__all__ = ["Forecaster", "fit_forecaster", "forecast_spikes"]

"""The book's style, and the pieces that more than one chapter draws. Needs matplotlib."""

from .series import forecast_figure, forecast_strip, price_axis, time_axis
from .style import BLACK, GREY, PURPLE, REGION_COLORS, use_style

__all__ = [
    "BLACK",
    "GREY",
    "PURPLE",
    "REGION_COLORS",
    "forecast_figure",
    "forecast_strip",
    "price_axis",
    "time_axis",
    "use_style",
]

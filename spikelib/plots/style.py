"""One look for every figure."""

import matplotlib as mpl

#: From Okabe and Ito's palette, whose colours stay distinct to colour-blind readers.
REGION_COLORS = {
    "NSW": "#0072B2",
    "QLD": "#D55E00",
    "SA": "#E69F00",
    "VIC": "#009E73",
    "TAS": "#CC79A7",
}
#: For whatever is not a region: thresholds, benchmarks, simulations.
BLACK, GREY = "#222222", "#8A8A8A"
#: For the one model that a figure is about.
PURPLE = "#7B3294"


def use_style() -> None:
    """Give every later matplotlib figure the book's style.

    Examples
    --------
    >>> import matplotlib as mpl
    >>> with mpl.rc_context():
    ...     use_style()
    ...     mpl.rcParams["axes.spines.top"]
    False
    """
    mpl.rcParams.update(
        {
            # Narrow, with large type, so that a figure still reads when a phone halves it.
            "figure.figsize": (6.4, 3.4),
            "figure.dpi": 160,
            "figure.constrained_layout.use": True,
            "figure.facecolor": "white",
            "figure.labelsize": "medium",
            "font.size": 10.5,
            "axes.titlesize": "medium",
            "axes.titleweight": "bold",
            "axes.titlelocation": "left",
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.edgecolor": GREY,
            "axes.axisbelow": True,
            "axes.grid": True,
            "axes.grid.axis": "y",
            "axes.prop_cycle": f"cycler(color={[BLACK, GREY]})",
            "grid.color": "#E8E8E8",
            "lines.linewidth": 1.5,
            "lines.markersize": 4.5,
            "legend.frameon": False,
            "legend.fontsize": 9.5,
            "xtick.labelsize": 9.5,
            "ytick.labelsize": 9.5,
        }
    )

"""What a model must offer in order to be a forecaster."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..copulas.nested import NestedCopula
from .history import History


class Entrant(ABC):
    """A model that is fitted when it is made, and can then forecast any history."""

    uses_load = True
    results: Sequence[Any] = ()

    @abstractmethod
    def __init__(self, history: History, rows: slice) -> None:
        """Fit these rows."""

    @abstractmethod
    def hazard(self, history: History, rows: slice) -> pd.DataFrame:
        """Forecast these rows, each from the rows before it."""

    def copula(self, history: History, rows: slice) -> NestedCopula | None:
        """Return any dependence between the regions, of which there are two or more."""
        return None

"""The book's own model of the hazard: a logit whose index is a sum of penalised curves."""

from .model import SplineLogit
from .result import SplineLogitResult

__all__ = ["SplineLogit", "SplineLogitResult"]

"""The one rule that compares our numbers with a paper's. The ledger's page states it in words."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

TOLERANCE = Decimal("0.05")
SHARE_TO_REPRODUCE = Fraction(9, 10)
SHARE_TO_BE_CLOSE = Fraction(2, 3)


@dataclass(frozen=True)
class Pair:
    """A published number, its standard error, and ours. Decimals keep the digits as printed."""

    ours: Decimal | None
    published: Decimal
    error: Decimal | None = None

    def within(self, margins: int) -> bool:
        """Say whether we have this number, and no further off than so many margins."""
        if self.ours is None or not self.ours.is_finite():
            return False
        last_place = max(int(number.as_tuple().exponent) for number in (self.ours, self.published))
        rounding = Decimal("0.5").scaleb(last_place)
        allowed = TOLERANCE * abs(self.published) if self.error is None else self.error
        return abs(self.ours - self.published) <= margins * max(rounding, allowed)


@dataclass(frozen=True)
class Tally:
    """How many numbers there are, how many agree, and how many more are near."""

    total: int
    agree: int
    near: int

    @property
    def verdict(self) -> str:
        if Fraction(self.agree, self.total) >= SHARE_TO_REPRODUCE:
            return "reproduced"
        if Fraction(self.agree + self.near, self.total) >= SHARE_TO_BE_CLOSE:
            return "close"
        return "different"

    def __str__(self) -> str:
        near = f", {self.near} near" if self.near else ""
        return f"{self.agree} of {self.total} agree{near}"


def tally(pairs: Sequence[Pair]) -> Tally:
    agree = sum(pair.within(1) for pair in pairs)
    return Tally(len(pairs), agree, sum(pair.within(2) for pair in pairs) - agree)

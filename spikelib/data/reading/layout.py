"""Which row of a table is its header, and what each column holds."""

import re
import unicodedata
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..regions import REGIONS
from .cells import TYPED, place
from .numbers import MISSING, is_number
from .options import Names, Options
from .times import is_clock, is_date

Row = tuple[int, Sequence[str]]


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{pattern})(?![^\W_])", re.IGNORECASE)


_TIME = _words("time|timestamp|datetime|date|settlementdate|mtu|datum|zeit|start|end|epoch")
_HOUR = _words("hour|hourending|he|time|stunde|uhrzeit")
_START, _END = _words("start|starting|begin|beginning|from|von"), _words("end|ending|hourending|he")
_PRICE = _words("(?:(?:spot|day.ahead)[ _]?)?prices?|rrp|lmp|preis|prix|precio")
_DEMAND = _words("(?:total[ _]?)?(?:demand|load)|consumption|last|verbrauch")
_REGION = _words("region|regionid|(?<!time.)zone|area|node|location|hub|market|state|country|point")
_CALENDAR = re.compile("year|month|day|weekday|hour|minute|period|id|index|row|no|#", re.IGNORECASE)
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*(?:[MkG]Wh?|[$€£]|EUR|USD|AUD|GBP)[^()\[\]]*[)\]]", re.I)
_UTC = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[-+])", re.IGNORECASE)
UNNAMED = "price"  # the region of a table that names none


@dataclass(frozen=True)
class Layout:
    """Column numbers. ``series`` has each region's price and demand; a long table has one, ""."""

    header: list[str]
    time: int
    clock: int | None
    region: int | None
    intervention: int | None
    series: dict[str, tuple[int | None, int | None]]

    @property
    def numeric(self) -> list[int]:
        pairs = [*self.series.values(), (self.intervention,)]
        return list(dict.fromkeys(k for pair in pairs for k in pair if k is not None))

    @property
    def used(self) -> list[int]:
        return [k for k in (self.time, self.clock, self.region) if k is not None] + self.numeric

    @property
    def aemo(self) -> bool:
        return key(self.header[self.time]) == "settlementdate"

    @property
    def ends(self) -> bool:
        return self.aemo or any(
            _END.search(self.header[k]) for k in (self.time, self.clock) if k is not None
        )

    @property
    def utc(self) -> bool:
        return bool(_UTC.search(self.header[self.time]))


def tidy(name: str) -> str:
    """Drop stray spaces, and the apostrophe that keeps a spreadsheet from seeing a formula."""
    name = " ".join(name.replace("\ufeff", "").removeprefix(TYPED).split())
    return name[1:] if re.match(r"'[-=+@]", name) else name


def key(name: str) -> str:
    return unicodedata.normalize("NFKC", tidy(name)).casefold()


def region_name(name: str) -> str:
    """Return a region's name, with AEMO's NSW1 as NSW."""
    code = key(name).upper().removesuffix("1")
    return code if code in REGIONS else tidy(name)


def is_name(text: str) -> bool:
    return bool(text) and not any(unicodedata.category(letter) == "Cc" for letter in text)


def find_header(rows: Iterable[Sequence[str]], options: Options) -> tuple[int, bool] | None:
    """Return the header's place among the rows, and whether a row of data confirms it."""
    named = {key(name) for name in _listed(options.time)}
    candidates: list[tuple[bool, int, int]] = []
    for k, cells in enumerate(rows):
        filled = [cell for cell in map(str.strip, cells) if cell]
        if (
            len(cells) < 2
            or not filled
            or filled[0] == "C"
            or filled[0].startswith("#") > (len(filled) > 1)
        ):
            continue
        keys = {key(cell) for cell in filled}
        if "settlementdate" in keys or (named and named <= keys and len(filled) > 1):
            return k, True
        dates = [cell for cell in filled if is_date(cell)]
        if dates and candidates and any(is_number(cell) for cell in filled if cell != dates[0]):
            # The widest of the rows that name a time. A title or a row of units is narrower.
            return max(candidates, key=lambda c: (c[0], c[1], c[2] if c[0] else -c[2]))[2], True
        if not dates and not all(map(is_number, filled)):
            timed = len(filled) > 1 and any(map(_TIME.search, filled))
            candidates.append((timed, len(filled) + (not cells[0].strip()), k))
    return next(((k, False) for timed, _, k in candidates if timed), None)


def _listed(names: Names) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)


class _Columns:
    """A header and a sample of the rows beneath it."""

    def __init__(self, file: str, header: Row, rows: Sequence[Sequence[str]]) -> None:
        self.where, self.names = place(file, header[0]), [tidy(cell) for cell in header[1]]
        self.rows = [[cell.strip() for cell in row] + [""] * len(self.names) for row in rows]

    def sample(self, k: int) -> list[str]:
        return [row[k] for row in self.rows if row[k].casefold() not in MISSING]

    def error(self, problem: str) -> ValueError:
        return ValueError(f"{self.where}: {problem}. The columns are {str(self.names)[:300]}")

    def named(self, argument: str, names: Names) -> list[int]:
        found = []
        for name in _listed(names):
            places = [k for k, title in enumerate(self.names) if key(title) == key(name)]
            if len(places) != 1:
                raise self.error(
                    f"{argument} names {name!r}, but {len(places)} columns are so called"
                )
            found += places
        return found

    def called(self, *keys: str) -> list[int]:
        return [k for k, name in enumerate(self.names) if name.casefold() in keys]

    def matching(self, pattern: re.Pattern[str], among: Iterable[int]) -> list[int]:
        return [k for k in among if pattern.search(self.names[k])]

    def one(self, what: str, places: Sequence[int]) -> int:
        if len(places) != 1:
            listed = " or ".join(repr(self.names[k]) for k in places[:4])
            problem = (
                f"the {what} could be in {listed}" if places else f"found no column of {what}s"
            )
            raise self.error(f"{problem}; name it with {what}=")
        return places[0]


def find_layout(file: str, header: Row, rows: Sequence[Sequence[str]], options: Options) -> Layout:
    """Assign the columns, by the options, then by their names, and then by their contents."""
    columns = _Columns(file, header, rows)
    time, clock = _time_columns(columns, options)
    intervention = next(iter(columns.called("intervention")), None)
    prices, demands = (columns.named(name, getattr(options, name)) for name in ("price", "demand"))
    rest = [
        k
        for k, name in enumerate(columns.names)
        if name and k not in (time, clock, intervention, *prices, *demands)
    ]
    region = _region_column(columns, rest, time, options)
    rest = [k for k in rest if k != region and not _CALENDAR.fullmatch(columns.names[k])]
    if options.demand is None:
        demands = columns.called("totaldemand") or _numeric(
            columns, columns.matching(_DEMAND, rest)
        )
        demands = [k for k in demands if k in rest and not _PRICE.search(columns.names[k])]
    if options.price is None:
        rest = [k for k in rest if k not in demands]
        priced = columns.matching(_PRICE, rest)
        prices = (
            columns.called("rrp") or _numeric(columns, priced) or priced or _numeric(columns, rest)
        )
    series: dict[str, tuple[int | None, int | None]]
    if region is None:
        series = _wide(
            columns, prices, demands, by_order=None not in (options.price, options.demand)
        )
    else:
        demand = columns.one("demand", demands) if demands else None
        series = {"": (columns.one("price", prices) if prices or demand is None else None, demand)}
    return Layout(columns.names, time, clock, region, intervention, series)


def _numeric(columns: _Columns, among: Iterable[int]) -> list[int]:
    """Keep the columns that have a number in the sample, or nothing at all so far."""
    samples = {k: columns.sample(k) for k in among}
    return [k for k, cells in samples.items() if not cells or any(map(is_number, cells))]


def _time_columns(columns: _Columns, options: Options) -> tuple[int, int | None]:
    everything = range(len(columns.names))
    if named := columns.named("time", options.time):
        if len(named) > 2:
            raise ValueError(f"time must name one column, or a date and a time of day, not {named}")
        return named[0], named[1] if named[1:] else None
    if aemo := columns.called("settlementdate"):
        dated = aemo
    else:
        dated = [k for k in everything if any(map(is_date, columns.sample(k)[:5]))]
        dated = [
            k
            for k in dated
            if not is_number(columns.sample(k)[0]) or _TIME.search(columns.names[k])
        ]
        dated = dated or columns.matching(_TIME, everything)
    if len(dated) > 1:
        side = _END if options.stamps == "end" else _START
        timed = [k for k in dated if any(":" in cell for cell in columns.sample(k))]
        dated = columns.matching(side, dated) or timed or dated
    time = columns.one("time", dated)
    if any(re.search(r"[1-9]\d?:\d\d|:[1-9]", cell) for cell in columns.sample(time)):
        return time, None
    others = [k for k in everything if k != time and columns.sample(k)]
    clocks = [k for k in others if is_clock(columns.sample(k)[0])] or columns.matching(
        _HOUR, others
    )
    clocks = [k for k in clocks if columns.sample(k)[0].lstrip(TYPED)[:1].isdigit()]
    clocks = columns.matching(_START, clocks) or clocks
    dated_only = clocks and any(map(is_date, columns.sample(time)[:5]))
    return time, columns.one("time", clocks) if dated_only else None


def _region_column(columns: _Columns, rest: list[int], time: int, options: Options) -> int | None:
    if options.region is not None:
        return columns.named("region", options.region)[0]
    if exact := [k for k in columns.called("region", "regionid") if k in rest]:
        return columns.one("region", exact)
    times = columns.sample(time)
    repeated = len(set(times)) < 0.75 * len(times)
    text = [k for k in rest if k not in _numeric(columns, [k])]
    text = [k for k in text if not any(map(is_date, columns.sample(k)[:5]))]
    varied = [k for k in text if repeated and len(set(columns.sample(k))) > 1]
    named = [k for k in columns.matching(_REGION, text) if not _PRICE.search(columns.names[k])]
    found = [k for k in named if k in varied] or varied or named
    return columns.one("region", found) if found else None


def _wide(
    columns: _Columns, prices: list[int], demands: list[int], by_order: bool
) -> dict[str, tuple[int | None, int | None]]:
    """Pair the columns of a table with no column of regions, by what is left of their names."""

    def regions(places: list[int], word: re.Pattern[str]) -> dict[str, int]:
        found: dict[str, int] = {}
        for k in places:
            name = _UNIT.sub("", columns.names[k])
            name = region_name(word.sub("", name).strip(" _.:-") if word.search(name) else name)
            if any(key(name or UNNAMED) == key(other) for other in found):
                raise columns.error(
                    f"two columns are for {name or UNNAMED!r}; rename or choose one"
                )
            found[name or UNNAMED] = k
        return found

    price, demand = regions(prices, _PRICE), regions(demands, _DEMAND)
    if not price:
        columns.one("price", demands[:1])
        return {name: (None, k) for name, k in demand.items()}
    if len(price) == len(demand) and (by_order or len(price) == 1):
        return {name: (k, d) for (name, k), d in zip(price.items(), demands, strict=True)}
    left = {key(name): k for name, k in demand.items()}
    series: dict[str, tuple[int | None, int | None]]
    series = {name: (k, left.pop(key(name), None)) for name, k in price.items()}
    if left:
        warnings.warn(
            f"{columns.where}: left out {[columns.names[k] for k in left.values()]}, which seems "
            "to be demand for no one region; name the columns with price= and demand=",
            stacklevel=2,
        )
    return series

"""From a table's columns to each region's intervals, prices and demand."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..clock import MARKET_TIME
from .cells import Cells, each_distinct
from .header import is_name, key, region_name
from .layout import Layout
from .numbers import read_numbers
from .options import Options
from .table import Table
from .times import DAY, Stamps, read_times
from .zones import NEVER, passes, to_utc

MOST_REGIONS = 1000
_STANDARD = (300, 900, 1800, 3600)
FIVE_MINUTES_BEGIN = 1_633_010_400  # in Australia, on 1 October 2021


@dataclass(frozen=True)
class Piece:
    """One region's rows in one file. Times are seconds since 1970, in UTC if there is a zone."""

    region: str
    stamp: np.ndarray
    length: np.ndarray  # 0 where the file is too short to show it
    values: np.ndarray  # a row of prices and a row of demands
    file: str
    lines: np.ndarray
    zone: datetime.tzinfo | None
    ends: bool
    layout: Layout


def pieces(table: Table, stem: str, options: Options) -> list[Piece]:
    layout, columns = table.layout, table.columns
    cells, clock = columns[layout.time], None if layout.clock is None else columns[layout.clock]
    stamps = read_times(cells, clock, options.dayfirst)
    ends = (options.stamps or stamps.marks or ("end" if layout.ends else "start")) == "end"
    ends = ends and stamps.elapsed is None  # a period is a span, and is stamped by its start
    read = read_numbers(
        [columns[k] for k in layout.numeric], options.decimal, table.comma_separated
    )
    numbers = dict(zip(layout.numeric, read, strict=True))
    stated, zone = _zones(layout, stamps, options)

    if clock and stamps.elapsed is not None:
        stamps = _from_midnight(stamps.wall, stamps.elapsed, clock, stated)

    found = []
    for region, rows, pair in _regions(table, numbers, stem if options.by_file else None):
        gaps, wall = np.full(len(rows), np.nan), stamps.wall[rows]
        values = np.array([gaps if k is None else numbers[k][rows] for k in pair])
        if stamps.offset is not None:
            wall = wall - stamps.offset[rows]
        elif stated is not None:
            own = replace(cells, values=cells.values.take(rows), lines=cells.lines[rows])
            wall = to_utc(wall, values, own, stated, ends, options.duplicates is None)
        real = wall != NEVER
        found.append((region, wall[real], values[:, real], cells.lines[rows][real]))
    if not (found := [parts for parts in found if len(parts[1])]):
        raise ValueError(f"{cells.file} has no rows but those of intervention runs")
    ordered = [np.unique(stamp, return_inverse=True) for _, stamp, _, _ in found]
    base = _usual_step(np.concatenate([np.diff(times) for times, _ in ordered]))
    return [
        Piece(
            region,
            stamp,
            _lengths(times, base, ends, layout.aemo)[back],
            values,
            cells.file,
            lines,
            zone,
            ends,
            layout,
        )
        for (region, stamp, values, lines), (times, back) in zip(found, ordered, strict=True)
    ]


def _from_midnight(
    midnight: np.ndarray, elapsed: np.ndarray, clock: Cells, zone: datetime.tzinfo | None
) -> Stamps:
    if zone is None:
        clock.check(
            elapsed >= DAY, "is past the end of the day; if the clocks went back, pass timezone="
        )
        return Stamps(midnight + elapsed)
    start, end = (passes(midnight + day, zone)[0] for day in (0, DAY))
    clock.check(start + elapsed >= end, f"is past the end of that day in {zone}")
    return Stamps(start + elapsed, np.zeros_like(elapsed))


def _zones(
    layout: Layout, stamps: Stamps, options: Options
) -> tuple[datetime.tzinfo | None, datetime.tzinfo | None]:
    """Return the zone of the file's clock, and the zone in which to label the market."""
    named = options.zone()
    if stamps.offset is not None:
        steady = not np.ptp(stamps.offset)
        offset = datetime.timedelta(seconds=int(stamps.offset[0]) if steady else 0)
        return None, named or stamps.zone or datetime.timezone(offset)
    stated = layout.zone or (MARKET_TIME if layout.aemo else named)
    return stated, named or stated


def _regions(
    table: Table, numbers: dict[int, np.ndarray], name: str | None
) -> Iterator[tuple[str, np.ndarray, tuple[int | None, int | None]]]:
    """Yield each region's name, its rows, and its columns of price and demand."""
    layout, time = table.layout, table.columns[table.layout.time]
    rows = np.arange(len(time.lines))
    if layout.intervention is not None:
        flags = numbers[layout.intervention]
        table.columns[layout.intervention].check(~np.isin(flags, (0, 1)), "is not 0 or 1")
        rows = rows[flags == 0]
    if name is not None and (layout.region is not None or len(layout.series) > 1):
        raise ValueError(f"{time.file} names its own regions, so by_file=True does not apply")
    if layout.region is None:
        for region, pair in layout.series.items():
            if not is_name(region):
                raise ValueError(f"{time.file}: the header's {region!r} is not a region")
            yield region_name(name or region), rows, pair
        return
    names, codes = _names(table.columns[layout.region])
    order = rows[np.argsort(codes[rows], kind="stable")]
    for region, own in zip(
        names, np.split(order, np.searchsorted(codes[order], range(1, len(names)))), strict=True
    ):
        yield region, own, layout.series[""]


def _names(cells: Cells) -> tuple[list[str], np.ndarray]:
    """Return the regions as they are first spelt, and each row's number among them."""
    names, codes = each_distinct(
        pc.fill_null(cells.values.cast(pa.large_string()), ""), region_name
    )
    cells.check(np.array([not is_name(n) for n in names])[codes], "is not a region")
    first: dict[str, tuple[int, str]] = {}
    codes = np.array([first.setdefault(key(name), (len(first), name))[0] for name in names])[codes]
    cells.check(codes >= MOST_REGIONS, f"is one region more than the limit of {MOST_REGIONS:,}")
    return [name for _, name in first.values()], codes


def _usual_step(steps: np.ndarray) -> int:
    """Return the shortest step that is common and fits into a day, or 0. The rest are gaps."""
    sizes, counts = np.unique(steps[DAY % steps == 0], return_counts=True)
    common = sizes[counts >= min(0.05 * len(steps), counts.max(initial=0))]
    return int(common[0]) if len(common) else 0


def _lengths(times: np.ndarray, base: int, ends: bool, aemo: bool) -> np.ndarray:
    """Return the length of each interval. A long run of another standard step is a change."""
    steps = np.diff(times)
    if not base or (steps == base).all():
        return np.full(len(times), base, np.int32)
    starts = np.flatnonzero(np.diff(steps, prepend=-1))
    runs = np.diff(starts, append=len(steps))
    needed = np.where((starts == 0) | (starts == starts[-1]) | (steps[starts] < base), 3, 8)
    real = np.repeat(runs >= needed, runs) & np.isin(steps, _STANDARD) | (steps == base)
    if aemo and times[0] < FIVE_MINUTES_BEGIN < times[-1]:
        real |= steps == np.where(times[1:] <= FIVE_MINUTES_BEGIN, 1800, 300)
    if not len(known := np.flatnonzero(real)):
        return np.full(len(times), base, np.int32)
    # A row beside a gap takes its length from the nearest rows on its other side.
    rows = np.arange(len(times))
    nearest = (
        np.searchsorted(known, rows - 1) if ends else np.searchsorted(known, rows, "right") - 1
    )
    beside = known[nearest.clip(0, len(known) - 1)]
    other = rows if ends else rows - 1
    alone = ~np.isin(rows - 1 if ends else rows, known) & np.isin(other, known)
    return steps[np.where(alone, other, beside)].astype(np.int32)

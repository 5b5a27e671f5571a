"""Match each published number in a stored table with ours."""

import csv
import re
from decimal import Decimal
from pathlib import Path

from .register import LedgerError, Source
from .rule import Pair
from .tables import Labels, read_tables

NUMBER = r"[+-]?(?:\d+(?:\.\d+)?(?:e[+-]?\d+)?|inf)"
ENTRY = re.compile(rf"({NUMBER})%?(?: \(({NUMBER})%?\))?")

#: What tells one number from another, once the labels that say whose it is are taken away.
Key = tuple[str, ...]


def read_errors(path: Path) -> dict[Labels, Decimal]:
    """Read the standard errors in a file of published numbers, by row and column."""
    if not path.is_file():
        raise LedgerError(f"there is no file {path.name} of published numbers")
    lines = path.read_text(encoding="utf-8").splitlines()
    columns, *rows = csv.reader(line for line in lines if line and not line.startswith("#"))
    return {
        (row[0].removesuffix(" se"), column): Decimal(value)
        for row in rows
        if row[0].endswith(" se")
        for column, value in zip(columns[1:], row[1:], strict=True)
        if value
    }


def find_pairs(html: str, source: Source, errors: dict[Labels, Decimal]) -> list[Pair]:
    """Pair the numbers in a cell's tables. `errors` serve where a table shows none in brackets."""
    pairs = []
    for table in read_tables(html):
        ours = {_key(labels, source.ours): text for labels, text in table.items()}
        for labels, text in table.items():
            key, (value, error) = _key(labels, source.published), _parse(text)
            if key is None or value is None or (source.skip and _key(labels, source.skip)):
                continue
            if key not in ours:
                raise LedgerError(f"nothing labelled {source.ours!r} matches {' / '.join(labels)}")
            if error is None:
                error = errors.get((labels[0], labels[-1]))
            pairs.append(Pair(_parse(ours[key])[0], value, error))
    if all(pair.ours is None for pair in pairs):
        raise LedgerError(
            f"the cell with {source.cell!r} shows no numbers labelled "
            f"{source.ours!r} beside ones labelled {source.published!r}"
        )
    return pairs


def _key(labels: Labels, pattern: str) -> Key | None:
    """Take away the whole labels that the pattern matches, but keep its groups."""
    path = f" / {' / '.join(labels)} / "
    match = re.search(f" / (?:{pattern}) / ", path)
    if match is None:
        return None
    return (f"{path[: match.start()]} / {path[match.end() :]}", *match.groups())


def _parse(text: str) -> tuple[Decimal | None, Decimal | None]:
    """Read an entry such as "−1,234.5 (0.6)". A blank or a word holds no number."""
    match = ENTRY.fullmatch(text.replace("−", "-").replace(",", ""))
    if match is None:
        if re.match(r"[+−-]?\.?\d", text):
            raise LedgerError(f"cannot read {text!r} as a number")
        return None, None
    return Decimal(match[1]), Decimal(match[2]) if match[2] else None

"""From paths, folders and zips to files that can be opened, within a limit on their size."""

import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath, PureWindowsPath
from typing import IO

#: Ten years of five-minute prices for five regions take a quarter of a gigabyte.
MOST_BYTES = 4_000_000_000
TABLES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".parquet", ".pq")
ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError)

FilePath = str | os.PathLike[str]


@dataclass(frozen=True)
class Source:
    """One file, on disk or in a zip. ``name`` is for messages."""

    name: str
    stem: str
    open: Callable[[], IO[bytes]]


class Allowance:
    """Counts the bytes that files say they will unpack to, before any is unpacked."""

    def __init__(self) -> None:
        self._total = 0

    def spend(self, name: object, size: int) -> None:
        self._total += size
        if self._total > MOST_BYTES:
            raise ValueError(
                f"{name} brings the unpacked size to {self._total / 1e9:,.1f} GB, and the limit is "
                f"{MOST_BYTES / 1e9:g} GB; read fewer files at a time"
            )


def sources(
    paths: FilePath | Iterable[FilePath], allowance: Allowance, suffixes: tuple[str, ...] = TABLES
) -> list[Source]:
    """List the files. Of those in a folder or a zip, only the ones with these suffixes count."""
    given = [paths] if isinstance(paths, str | os.PathLike | bytes | io.IOBase) else paths
    if not isinstance(given, Iterable) or hasattr(given, "columns"):
        raise TypeError(
            f"paths must name files, not be a {type(paths).__name__}; for tables in memory, use "
            "sl.Market(price, demand)"
        )
    files = []
    for item in given:
        if not isinstance(item, str | os.PathLike):
            raise TypeError(f"paths must name files, but has a {type(item).__name__}")
        path = Path(item).expanduser()
        if path.is_dir():
            inside = [p.relative_to(path) for p in sorted(path.rglob("*")) if p.is_file()]
            if not (chosen := _tables(inside, (*suffixes, ".zip"))):
                raise FileNotFoundError(f"the folder {path} holds no {_kinds(suffixes)} file")
            files += [path / name for name in chosen]
        elif path.exists():
            files.append(path)
        else:
            raise FileNotFoundError(f"{path} does not exist")
    if not files:
        raise ValueError("paths is empty; give at least one file")
    found = []
    for path in dict.fromkeys(files):
        if path.suffix.lower() == ".zip":
            found += _members(path, allowance, suffixes)
        else:
            allowance.spend(path, path.stat().st_size)
            found.append(Source(str(path), path.stem, partial(_open, path)))
    return found


def _open(path: Path) -> IO[bytes]:
    return path.open("rb")


def _kinds(suffixes: tuple[str, ...]) -> str:
    return "CSV, Excel or Parquet" if suffixes == TABLES else "CSV"


def _tables(names: Iterable[PurePath], suffixes: tuple[str, ...]) -> list[PurePath]:
    """Leave out hidden files and lock files. A .txt is taken for a read-me, unless it is all."""
    shown = [n for n in names if not any(p.startswith((".", "~$", "__MACOSX")) for p in n.parts)]
    tables = [name for name in shown if name.suffix.lower() in suffixes]
    return tables or [name for name in shown if name.suffix.lower() == ".txt"]


@contextmanager
def whole_zip(name: object) -> Iterator[None]:
    """Report damage to a zip by its name. A RuntimeError is how zipfile asks for a password."""
    try:
        yield
    except ZIP_DAMAGE as error:
        raise ValueError(f"{name} is not a whole, readable zip file: {error}") from None


def _members(path: Path, allowance: Allowance, suffixes: tuple[str, ...]) -> list[Source]:
    with whole_zip(path), zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]

    def name(entry: zipfile.ZipInfo) -> PurePath:
        return PureWindowsPath(entry.filename.replace("../", ""))

    wanted = set(_tables(map(name, entries), (*suffixes, ".zip")))
    entries = sorted((e for e in entries if name(e) in wanted), key=name)
    allowance.spend(path, sum(entry.file_size for entry in entries))  # zipfile reads no more
    if not entries or any(name(entry).suffix.lower() == ".zip" for entry in entries):
        raise ValueError(
            f"{path} must hold {_kinds(suffixes)} files; if it holds zips, unpack it first"
        )

    def member(entry: zipfile.ZipInfo) -> IO[bytes]:
        with zipfile.ZipFile(path) as archive:  # the member keeps the file open by itself
            return archive.open(entry)

    return [Source(f"{path} ({e.filename})", name(e).stem, partial(member, e)) for e in entries]

"""A column of a file, which knows where each of its cells came from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

#: Precedes the text of a cell that a workbook holds as a true number or date.
TYPED = "\x01"

Value = TypeVar("Value")


def place(file: str, line: int) -> str:
    return f"{file}, line {line}"


@dataclass(frozen=True)
class Cells:
    """Text without outer spaces or, from Parquet, an array of any type."""

    values: pa.Array
    title: str
    file: str
    lines: np.ndarray

    def refuse(self, row: int | np.integer, problem: str) -> NoReturn:
        text = str(self.values[int(row)].as_py()).removeprefix(TYPED)
        raise ValueError(f"{place(self.file, self.lines[row])}: {text[:60]!r} {problem}")

    def check(self, bad: np.ndarray, problem: str) -> None:
        """Refuse the first bad cell, if there is one."""
        if bad.any():
            self.refuse(bad.argmax(), problem)


def each_distinct(texts: pa.Array, read: Callable[[str], Value]) -> tuple[list[Value], np.ndarray]:
    """Read each distinct text once. Return the results, and each cell's place among them."""
    coded = pc.dictionary_encode(texts)
    return [read(text) for text in coded.dictionary.to_pylist()], coded.indices.to_numpy()


def all_match(texts: pa.Array, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(texts, pattern)).as_py())

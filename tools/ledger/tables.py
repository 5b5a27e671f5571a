"""Read the tables that pandas wrote into a cell's output."""

from bs4 import BeautifulSoup, Tag

#: The labels of an entry's row, and then those of its column.
Labels = tuple[str, ...]


def read_tables(html: str) -> list[dict[Labels, str]]:
    """Return the entries of each table, as printed, by their labels."""
    return [_entries(table) for table in BeautifulSoup(html, "html.parser").find_all("table")]


def _entries(table: Tag) -> dict[Labels, str]:
    head, body = (_grid(table.select(f"{part} tr")) for part in ("thead", "tbody"))
    entries = {}
    for row in body:
        for column, cell in enumerate(row):
            if cell.name == "td":
                headers = [*(c for c in row if c.name == "th"), *(line[column] for line in head)]
                labels = (header.get_text(strip=True) for header in headers)
                entries[tuple(filter(None, labels))] = cell.get_text(strip=True)
    return entries


def _grid(rows: list[Tag]) -> list[list[Tag]]:
    """Repeat each cell in all the rows and columns that it spans."""
    grid: list[dict[int, Tag]] = [{} for _ in rows]
    for top, row in enumerate(rows):
        left = 0
        for cell in row.find_all(["th", "td"]):
            while left in grid[top]:
                left += 1
            height, width = (int(str(cell.get(span, "1"))) for span in ("rowspan", "colspan"))
            for line in grid[top : top + height]:
                line.update(dict.fromkeys(range(left, left + width), cell))
    return [[line[column] for column in sorted(line)] for line in grid]

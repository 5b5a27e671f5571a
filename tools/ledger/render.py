"""Write the ledger as MyST tables, or as plain text."""

from collections import Counter
from textwrap import fill

from .entries import VERDICTS, Entry, Ledger


def counts(ledger: Ledger) -> list[tuple[str, str, str]]:
    """Count each paper's verdicts, for its tables and for its figures."""
    groups = {paper.title: entries for paper, entries in ledger.items()}
    groups["All"] = [entry for entries in ledger.values() for entry in entries]
    return [(name, _count(own, "Table"), _count(own, "Figure")) for name, own in groups.items()]


def summary_table(ledger: Ledger) -> str:
    rows = [("Paper", "Tables", "Figures"), *counts(ledger)]
    return _list_table([[[text] for text in row] for row in rows], ":widths: 20 45 35")


def paper_table(entries: list[Entry]) -> str:
    """Stack an entry's six fields in three columns, which is as many as a phone can hold."""
    rows = [[["Item"], ["Verdict"], ["Why, and where"]]]
    for entry in entries:
        item, place = entry.item, entry.place
        link = [f"[{place.heading}](/book/{place.notebook}.ipynb#{place.anchor})"] if place else []
        verdict = [f"**{entry.verdict.capitalize()}**", *entry.evidence]
        rows.append([[f"**{item.name}**", item.shows], verdict, [item.why, *link]])
    return _list_table(rows, ":class: small longtable", ":widths: 25 30 45")


def as_text(ledger: Ledger) -> str:
    lines = [f"{name:<12}{tables:<42}{figures}" for name, tables, figures in counts(ledger)]
    for paper, entries in ledger.items():
        lines += ["", paper.title, "=" * len(paper.title)]
        for entry in entries:
            lines += ["", f"{entry.item.name}: {entry.verdict.upper()}. {entry.item.shows}"]
            details = [*entry.evidence, entry.item.why]
            if entry.place:
                details.append(f"See book/{entry.place.notebook}.ipynb: {entry.place.heading}")
            lines += [fill(d, 100, initial_indent="  ", subsequent_indent="    ") for d in details]
    return "\n".join(lines)


def _count(entries: list[Entry], kind: str) -> str:
    found = Counter(entry.verdict for entry in entries if entry.item.name.startswith(kind))
    return ", ".join(f"{found[verdict]} {verdict}" for verdict in VERDICTS if found[verdict])


def _list_table(rows: list[list[list[str]]], *options: str) -> str:
    """Write a table whose cells are lists of paragraphs."""
    lines = ["```{list-table}", ":header-rows: 1", *options, ""]
    for row in rows:
        for column, paragraphs in enumerate(row):
            lines.append(("  - " if column else "* - ") + "\n\n    ".join(paragraphs))
    return "\n".join([*lines, "```"])

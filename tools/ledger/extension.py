"""The directives `ledger-summary` and `ledger PAPER`, for a page in MyST Markdown."""

from functools import cache
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.statemachine import StringList
from sphinx.application import Sphinx
from sphinx.errors import SphinxError
from sphinx.util.docutils import SphinxDirective

from .entries import Ledger, compile_ledger, inputs
from .register import REGISTER, LedgerError
from .render import paper_table, summary_table

_compiled = cache(compile_ledger)


class BrokenLedger(SphinxError):
    """Stops the build, where a directive's own error would only warn."""

    category = "The replication ledger cannot be computed"


class Summary(SphinxDirective):
    def markdown(self, ledger: Ledger) -> str:
        return summary_table(ledger)

    def run(self) -> list[nodes.Node]:
        root = Path(self.env.srcdir)
        try:
            ledger = _compiled(root)
        except LedgerError as error:
            raise BrokenLedger(str(error)) from None
        for path in inputs(ledger, root) | set(Path(__file__).parent.glob("*.py")):
            self.env.note_dependency(str(path))
        holder = nodes.Element()
        lines = StringList(self.markdown(ledger).splitlines())
        self.state.nested_parse(lines, self.content_offset, holder)
        return holder.children


class OnePaper(Summary):
    required_arguments = 1

    def markdown(self, ledger: Ledger) -> str:
        for paper, entries in ledger.items():
            if paper.key == self.arguments[0]:
                return paper_table(entries)
        raise BrokenLedger(f"{REGISTER} has no paper {self.arguments[0]!r}")


def setup(app: Sphinx) -> dict[str, Any]:
    _compiled.cache_clear()
    app.add_directive("ledger-summary", Summary)
    app.add_directive("ledger", OnePaper)
    return {"parallel_read_safe": True, "parallel_write_safe": True}

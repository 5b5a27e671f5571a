"""A Sphinx extension that suits the notebooks to paper, where nothing folds or scrolls."""

from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.transforms.post_transforms import SphinxPostTransform

_FIRST_APPENDIX = "book/likelihood"
_COLUMNS = 96  # of text that fit on a line


class ForPaper(SphinxPostTransform):
    """Leaves out the code that the site folds, and shrinks figures and wide output."""

    formats = ("latex",)
    default_priority = 100

    def run(self, **options: Any) -> None:
        for cell in list(self.document.findall(nodes.container)):
            if (
                cell.get("nb_element") == "cell_code_source"
                and "tag_hide-input" in cell.parent["classes"]
            ):
                cell.parent.remove(cell)
        for section in list(self.document.findall(nodes.section)):
            if section[0].astext() == "Checks on the text":  # it holds nothing but folded code
                section.parent.remove(section)
        for start in list(self.document.findall(addnodes.start_of_file)):
            if start["docname"] == _FIRST_APPENDIX:
                start.insert(0, nodes.raw("", r"\appendix", format="latex"))
        for image in self.document.findall(nodes.image):
            image["width"] = "80%"
        for block in list(self.document.findall(nodes.literal_block)):
            width = max(map(len, block.astext().splitlines()), default=0)
            if "text_plain" in block["classes"] and width > _COLUMNS:
                size = rf"\fontsize{{{8 * _COLUMNS / width:.1f}}}{{8}}\selectfont"
                before = rf"\begingroup\fvset{{fontsize={size}}}"
                at = block.parent.index(block)
                block.parent.insert(at + 1, nodes.raw("", r"\endgroup", format="latex"))
                block.parent.insert(at, nodes.raw("", before, format="latex"))


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_post_transform(ForPaper)
    return {"parallel_read_safe": True, "parallel_write_safe": True}

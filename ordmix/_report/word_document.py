"""A Word manuscript that is filled from the top, with numbered tables and figures in APA style.

Users' text only ever becomes the text of a run, so Word reads no markup or field in it.
"""

import io
import warnings
from collections.abc import Iterable
from os import PathLike
from typing import Any

from ordmix._data.files.writing import draft_of
from ordmix._extras import require
from ordmix._report.canvas import off_screen
from ordmix._report.headings import table_note
from ordmix._report.page import Picture
from ordmix._report.render import TextSummary, TextTable
from ordmix._report.shapes import Drawing
from ordmix._report.word_tables import as_xml_text, table_blocks

# In points. The page is A4, and its text also fits on US Letter.
_PAGE = (595, 842)
_MARGIN = 72
_TEXT_WIDTH = _PAGE[0] - 2 * _MARGIN
_TALLEST_FIGURE = 600
_PRINT_DPI = 300
_FONT = "Times New Roman"
_HEADING_SIZES = {"Title": 20, "Heading 1": 15, "Heading 2": 12}
# Our own styles of paragraphs: the font's size, and the space before and after.
_STYLES = {
    "Table Label": (9, 1, 1),
    "Table Figure": (9, 1, 1),
    "Table Note": (9, 3, 10),
    "Exhibit Title": (11, 0, 4),
    "Exhibit Number": (11, 10, 0),
    "Reference": (11, 0, 4),
}


def require_word() -> Any:
    return require("docx", "word", "A Word report")


class Manuscript:
    def __init__(self, title: str) -> None:
        self._docx = require_word()
        self._document = self._docx.Document()
        self._counts = {"Table": 0, "Figure": 0}
        self._numbers_of: dict[str, str] = {}  # the tables so far, by their content
        properties = self._document.core_properties
        properties.title = as_xml_text(title)[:255]
        properties.author = properties.comments = ""
        self._set_page()
        self._set_styles()

    def _set_page(self) -> None:
        """Set the page's size and margins, and put its number at the foot."""
        points = self._docx.shared.Pt
        section = self._document.sections[0]
        section.page_width, section.page_height = map(points, _PAGE)
        for side in ("left", "right", "top", "bottom"):
            setattr(section, f"{side}_margin", points(_MARGIN))
        footer = section.footer.paragraphs[0]
        footer.alignment = self._docx.enum.text.WD_ALIGN_PARAGRAPH.RIGHT
        field = f'<w:fldSimple {self._docx.oxml.ns.nsdecls("w")} w:instr="PAGE"/>'
        footer._p.append(self._docx.oxml.parse_xml(field))

    def _set_styles(self) -> None:
        """Make the type plain and black, and add the styles of tables and figures."""
        points = self._docx.shared.Pt
        styles = self._document.styles
        styles["Normal"].font.name = _FONT
        styles["Normal"].font.size = points(11)
        styles["Normal"].paragraph_format.space_after = points(6)
        for name, size in _HEADING_SIZES.items():
            styles[name].element.remove(styles[name].element.rPr)  # the template's blue type
            styles[name].font.size = points(size)
            styles[name].font.bold = True
            styles[name].paragraph_format.space_after = points(6)
        title = styles["Title"].element.pPr
        title.remove(title.find(self._docx.oxml.ns.qn("w:pBdr")))  # and its blue rule
        for name, (size, before, after) in _STYLES.items():
            style = styles.add_style(name, self._docx.enum.style.WD_STYLE_TYPE.PARAGRAPH)
            style.base_style = styles["Normal"]
            style.font.size = points(size)
            style.paragraph_format.space_before = points(before)
            style.paragraph_format.space_after = points(after)
            style.paragraph_format.line_spacing = 1
            style.paragraph_format.keep_with_next = name.startswith("Exhibit")
        right = self._docx.enum.text.WD_ALIGN_PARAGRAPH.RIGHT
        styles["Table Figure"].paragraph_format.alignment = right
        styles["Exhibit Number"].font.bold = True
        styles["Exhibit Title"].font.italic = True
        styles["Reference"].paragraph_format.left_indent = points(36)
        styles["Reference"].paragraph_format.first_line_indent = points(-36)

    def paragraph(self, text: str, style: str = "Normal", *, lead: str = "") -> Any:
        """Add a paragraph, after any ``lead`` in italics."""
        paragraph = self._document.add_paragraph(style=style)
        if lead:
            paragraph.add_run(as_xml_text(f"{lead} ")).italic = True
        paragraph.add_run(as_xml_text(text))
        return paragraph

    def heading(self, text: str, level: int = 1, *, on_new_page: bool = False) -> None:
        self.paragraph(text, f"Heading {level}").paragraph_format.page_break_before = on_new_page

    def bullets(self, texts: Iterable[str]) -> None:
        for text in texts:
            self.paragraph(text, "List Bullet")

    def _caption(self, kind: str, title: str) -> str:
        """Add the next number of a table or a figure, and its title. Return that number."""
        self._counts[kind] += 1
        number = f"{kind} {self._counts[kind]}"
        self.paragraph(number, "Exhibit Number")
        self.paragraph(title, "Exhibit Title")
        return number

    def table(self, table: TextTable, note: str = "") -> None:
        """Add a table, with a note that explains its abbreviations after any ``note`` given."""
        if not table.rows:
            return
        content = repr((table.caption, table.headings, table.rows))
        if content in self._numbers_of:  # a manuscript has each table once
            self.paragraph(f"{table.caption}: see {self._numbers_of[content]}.")
            return
        number = self._numbers_of[content] = self._caption("Table", table.caption)
        for k, block in enumerate(table_blocks(table, _TEXT_WIDTH)):
            if k > 0:
                self.paragraph(f"{number} (continued)", "Exhibit Number")
            self._document.element.body.sectPr.addprevious(self._docx.oxml.parse_xml(block))
        note = f"{note} {table_note(table.headings)}".strip()
        self.paragraph(note, "Table Note", lead="Note." if note else "")

    def figure(self, picture: Picture | Drawing) -> None:
        """Add a figure at the resolution of print. It is made smaller if the page needs that."""
        image = io.BytesIO()
        with off_screen(), warnings.catch_warnings():
            # The font may lack some of a user's letters, but the tables have the text in full.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = picture.draw()
            width, height = 72 * figure.get_size_inches()
            scale = min(1, _TEXT_WIDTH / width, _TALLEST_FIGURE / height)
            figure.savefig(image, format="png", dpi=_PRINT_DPI * scale, metadata={"Software": None})
        self._caption("Figure", picture.caption.removesuffix("."))
        run = self._document.add_paragraph().add_run()
        shape = run.add_picture(image, width=self._docx.shared.Pt(width * scale))
        shape._inline.docPr.set("descr", as_xml_text(picture.caption))  # for screen readers

    def summary(self, summary: TextSummary) -> None:
        """Add any opening sentences, the tables, and after the first of those the notes."""
        if summary.opening:
            self.paragraph(" ".join(summary.opening))
        first, *others = summary.tables
        self.table(first)
        self.bullets(summary.notes)
        for table in others:
            self.table(table)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the file, whole or not at all."""
        packed = io.BytesIO()
        self._document.save(packed)
        with draft_of(path) as draft:
            draft.write_bytes(packed.getvalue())

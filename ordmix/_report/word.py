"""A `Page` as a Word file: the same content as report.html lays out, in the same order."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain
from os import PathLike

from ordmix._report import word_figures
from ordmix._report.page import Card, ItemRow, Page, Picture, Section
from ordmix._report.render import TextSummary, TextTable
from ordmix._report.shapes import Drawing
from ordmix._report.word_document import Manuscript

_MOST_DRAWN_ROWS = 25


def _in_brief(card: Card) -> str:
    traits = (f"{trait.question}: {trait.answer}" for trait in card.traits)
    return next(chain(card.descriptions, traits), "")


class _Writer:
    def __init__(self, page: Page) -> None:
        self._page = page
        self._titles = [card.title or "all" for card in page.overview.cards]
        self._stems = list(dict.fromkeys(row.stem for row in page.rows))
        self._shows_stems = len(self._stems) > 1  # a single one is said once, at the top
        self._level = 1  # of the headings; 2 in an appendix
        self.manuscript = Manuscript(page.title or page.overview.opening.headline)

    def write(self) -> None:
        page = self._page
        self._opening()
        # A paper has no use for pages that are mostly empty.
        is_for_client = bool(page.profiles and (page.background or page.overview.noun == "segment"))
        self._sections(page.profiles, on_new_pages=is_for_client)
        self._sections([*page.comparisons, *page.background], after_pages=is_for_client)
        if page.profiles:
            self._cautions()
            self.manuscript.heading("Appendix: the statistics", on_new_page=True)
            self._level = 2
        self._dimensions()
        self._answers()
        self._sections(page.sections)
        if not page.profiles:
            self._cautions()
        self._methods()
        self._sections(page.folds)

    def _heading(self, text: str) -> None:
        self.manuscript.heading(text, self._level)

    def _opening(self) -> None:
        """Write the title, the main finding, and the dimensions and clusters in brief."""
        page = self._page
        overview = page.overview
        write = self.manuscript.paragraph
        write(page.title or overview.opening.headline, "Title")
        write(page.source)
        if page.title:
            self._heading(overview.opening.headline)
        write(overview.opening.lead)
        self.manuscript.bullets(overview.choice)
        if page.cautions:
            n_more = len(page.cautions) - 1
            more = f" See {n_more} more under \u201cCautions\u201d." if n_more else ""
            write(page.cautions[0] + more, lead="Read with care.")
        if len(self._stems) == 1 and self._stems[0]:
            write(self._stems[0], lead="Asked:")
        if page.spectrum:
            self._parts([page.spectrum.scales])
        if len(overview.cards) > 1:
            rows = [[card.title, f"{card.share:.0%}", _in_brief(card)] for card in overview.cards]
            headings = [overview.noun, "share", "In brief"]
            self.manuscript.table(TextTable(f"The {overview.noun}s", headings, rows, n_labels=3))
        if overview.remarks:
            write(" ".join(overview.remarks))

    def _parts(self, parts: Iterable[object]) -> None:
        manuscript = self.manuscript
        for part in parts:
            match part:
                case str():
                    manuscript.paragraph(part)
                case TextTable():  # before list, which it is too
                    manuscript.table(part)
                case TextSummary():
                    manuscript.summary(part)
                case Drawing(table=TextTable() as table):
                    manuscript.table(table)
                case Drawing() | Picture():
                    manuscript.figure(part)
                case list():
                    manuscript.table(word_figures.scales_table(part, self._shows_stems))

    def _sections(
        self, sections: Iterable[Section], *, on_new_pages: bool = False, after_pages: bool = False
    ) -> None:
        for k, section in enumerate(sections):
            on_new_page = on_new_pages or (after_pages and k == 0)
            self.manuscript.heading(section.title, self._level, on_new_page=on_new_page)
            self._parts(section.parts)

    def _means(self, caption: str, rows: Sequence[ItemRow]) -> None:
        self._heading(caption)
        table = word_figures.means_table(caption, rows, self._titles, self._shows_stems)
        self.manuscript.table(table)
        caption = "The means of the table above, between the ends of each scale"
        self._profile_figure(caption, rows, ["lowest", "middle", "highest"])

    def _profile_figure(self, caption: str, rows: Sequence[ItemRow], ticks: list[str]) -> None:
        if len(self._titles) > 1 and len(rows) > 1:
            if len(rows) > _MOST_DRAWN_ROWS:
                caption += f" (the first {_MOST_DRAWN_ROWS})"
            draw = partial(word_figures.means_figure, rows[:_MOST_DRAWN_ROWS], self._titles, ticks)
            self.manuscript.figure(Picture(draw, caption))

    def _dimensions(self) -> None:
        page = self._page
        if page.spectrum:
            self._sections(page.spectrum.sections)
            if len(self._titles) > 1:
                self._means(f"The {page.overview.noun}s on the dimensions", page.spectrum.places)

    def _answers(self) -> None:
        """Write the clusters' mean answers, their answers in full, and any map."""
        page = self._page
        if averaged := [row for row in page.rows if len(row.places)]:
            self._means("The mean answer to each question", averaged)
        if counted := [row for row in page.rows if row.categories]:
            self._heading("The answers in full")
            table = word_figures.answers_table(counted, self._titles, self._shows_stems)
            is_counted = page.overview.noun == "segment"
            self.manuscript.table(table, "" if is_counted else "As the model estimates them.")
            caption = "The share who give one of a question's two answers"
            self._profile_figure(caption, word_figures.as_shares(counted), ["0%", "50%", "100%"])
        if page.map:
            self._heading("A map of the respondents")
            draw = partial(word_figures.map_figure, page.map, self._titles)
            self.manuscript.figure(Picture(draw, "The respondents, by their most likely cluster"))
            self.manuscript.paragraph(" ".join(page.map.axes), "Table Note", lead="Note.")

    def _cautions(self) -> None:
        if self._page.cautions:
            self._heading("Cautions")
            self.manuscript.bullets(self._page.cautions)

    def _methods(self) -> None:
        page = self._page
        self._heading("Methods")
        self.manuscript.paragraph(page.methods)
        if page.references:
            self._heading("References")
        for reference in page.references:
            self.manuscript.paragraph(reference, "Reference")
        self._heading("What was analysed")
        for name, text in page.record:
            self.manuscript.paragraph(text, lead=f"{name}:")


def write_word(page: Page, path: str | PathLike[str]) -> None:
    writer = _Writer(page)
    writer.write()
    writer.manuscript.save(path)

"""A report's parts, as text and as a page that needs no other file. Users' text stays text."""

import base64
from collections.abc import Callable, Container, Mapping, Sequence
from html import escape
from typing import NamedTuple

from matplotlib.figure import Figure

from service.lab.plots.style import house_style, to_png
from service.lab.text import printable, table

# On a narrow screen each row of a table becomes a card, so that no column is cut off.
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 70rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .5rem 0 }
th, td { padding: .25rem .5rem; border-bottom: 1px solid #dde1e6; text-align: right;
         overflow-wrap: normal }
th { vertical-align: bottom }
.text { text-align: left }
td.text { overflow-wrap: anywhere; min-width: 5.5rem }
tr.missed td:last-child { color: #b00020; font-weight: 600 }
summary { cursor: pointer; margin: .5rem 0 }
dl { display: grid; grid-template-columns: max-content auto; gap: .2rem 1.5rem }
dt { color: #5a6675 } dd { margin: 0 }
.conclusion { font-size: 1.2rem }
.key { color: #5a6675; margin-top: 0 }
h2 { margin: 1.2rem 0 .3rem; font-size: 1.2rem }
.warning { background: #fff4d6; padding: .5rem .8rem }
img { max-width: 100% }
@media (max-width: 60rem) {
  table, tbody, dl { display: block } dd { margin-bottom: .4rem } tr:first-child { display: none }
  tr { display: grid; grid-template-columns: repeat(auto-fill, minmax(6.5rem, 1fr));
       border-bottom: 1px solid #dde1e6; padding: .3rem 0 }
  td { border: 0; text-align: left; padding: .1rem .5rem .1rem 0; overflow-wrap: anywhere }
  td::before { content: attr(data-name); display: block; color: #5a6675; font-size: .8rem }
  td:first-child { font-weight: 600 }
}
"""


class Remark(NamedTuple):
    words: str
    style: str = "key"

    def text(self) -> str:
        return printable(self.words)

    def html(self) -> str:
        return _element("p", self.words, self.style)


class Table(NamedTuple):
    """Without rows, it is left out."""

    heading: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1  # These are aligned left, the others right.
    missed_rows: Container[int] = ()
    fold: str = ""  # On the page, these words stand for the table until they are clicked.

    def text(self) -> str:
        cells = table(self.header, self.rows, text_columns=self.text_columns)
        return f"{self.heading}:\n{cells}" if self.heading and cells else cells

    def html(self) -> str:
        def cells(tag: str, texts: Sequence[str]) -> str:
            return "".join(
                _element(tag, text, "text" * (column < self.text_columns), self.header[column])
                for column, text in enumerate(texts)
            )

        lines = [f"<tr>{cells('th', self.header)}</tr>"]
        for place, row in enumerate(self.rows):
            mark = ' class="missed"' if place in self.missed_rows else ""
            lines.append(f"<tr{mark}>{cells('td', row)}</tr>")
        html = f"<table>{''.join(lines)}</table>"
        if self.fold:
            html = f"<details>{_element('summary', self.fold)}{html}</details>"
        return _heading(self.heading) + html if self.rows else ""


class Terms(NamedTuple):
    """With a heading they are for look-up, and stand on the page only."""

    heading: str
    entries: Mapping[str, str]

    def text(self) -> str:
        lines = (printable(f"{name}: {text}") for name, text in self.entries.items())
        return "" if self.heading else "\n".join(lines)

    def html(self) -> str:
        pairs = (_element("dt", name) + _element("dd", text) for name, text in self.entries.items())
        return f"{_heading(self.heading)}<dl>{''.join(pairs)}</dl>" if self.entries else ""


class Picture(NamedTuple):
    heading: str
    draw: Callable[[], Figure | None]
    key: str = ""

    def text(self) -> str:
        return ""

    def html(self) -> str:
        with house_style():
            if not (figure := self.draw()):
                return ""
            encoded = base64.b64encode(to_png(figure)).decode()
        image = f'<img alt="{escape(self.heading)}" src="data:image/png;base64,{encoded}">'
        return _heading(self.heading) + image + (self.key and Remark(self.key).html())


Part = Remark | Table | Terms | Picture


class Report(NamedTuple):
    """The conclusion stands where the eye falls: first on the page, and last in a terminal."""

    title: str
    conclusion: str
    parts: Sequence[Part]

    def text(self) -> str:
        parts = (*self.parts, Remark(self.conclusion))
        return "\n\n".join(filter(None, (part.text() for part in parts)))

    def html(self) -> str:
        head = [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width">',
            f"<title>{self.title}</title><style>{STYLE}</style><h1>{self.title}</h1>",
            Remark(self.conclusion, "conclusion").html(),
        ]
        return "\n".join([*head, *(part.html() for part in self.parts), "</html>\n"])


def _heading(text: str) -> str:
    return text and _element("h2", text)


def _element(tag: str, text: str, style: str = "", column: str = "") -> str:
    attributes = f' class="{style}"' if style else ""
    attributes += f' data-name="{escape(printable(column))}"' if tag == "td" else ""
    return f"<{tag}{attributes}>{escape(printable(text))}</{tag}>"

"""The parts of an HTML report that needs no other file. Whatever text they take stays text."""

import base64
from collections.abc import Container, Mapping, Sequence
from html import escape

from matplotlib.figure import Figure

from service.lab.plots.style import to_png
from service.lab.text import printable

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 70rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
div { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #dde1e6; text-align: right }
th { white-space: normal; overflow-wrap: normal; vertical-align: bottom }
.text { text-align: left }
tr.missed td:last-child { color: #b00020; font-weight: 600 }
summary { cursor: pointer; margin: .5rem 0 }
dl { display: grid; grid-template-columns: max-content auto; gap: .2rem 1.5rem }
dt { color: #5a6675 } dd { margin: 0 }
.conclusion { font-size: 1.2rem }
.key { color: #5a6675; margin-top: 0 }
h2 { margin: 1.2rem 0 .3rem; font-size: 1.2rem }
.warning { background: #fff4d6; padding: .5rem .8rem }
img { max-width: 100% }
"""


def page(conclusion: str, sections: Sequence[str]) -> str:
    """`sections` are HTML."""
    head = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>mtwf emulation</title><style>{STYLE}</style><h1>mtwf emulation</h1>",
        paragraph(conclusion, "conclusion"),
    ]
    return "\n".join([*head, *sections, "</html>\n"])


def paragraph(text: str, style: str = "") -> str:
    return _element("p", text, style)


def html_table(
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    *,
    text_columns: int,
    missed_rows: Container[int] = (),
) -> str:
    """The first `text_columns` are aligned left, the others right."""

    def cells(tag: str, texts: Sequence[str]) -> str:
        styles = ["text" if column < text_columns else "" for column in range(len(texts))]
        return "".join(map(_element, [tag] * len(texts), texts, styles))

    lines = [f"<tr>{cells('th', header)}</tr>"]
    for place, row in enumerate(rows):
        mark = ' class="missed"' if place in missed_rows else ""
        lines.append(f"<tr{mark}>{cells('td', row)}</tr>")
    return f"<div><table>{''.join(lines)}</table></div>"


def folded(summary: str, html: str) -> str:
    return f"<details>{_element('summary', summary)}{html}</details>"


def definitions(entries: Mapping[str, str]) -> str:
    pairs = (_element("dt", name) + _element("dd", text) for name, text in entries.items())
    return f"<dl>{''.join(pairs)}</dl>"


def image(figure: Figure, description: str) -> str:
    encoded = base64.b64encode(to_png(figure)).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'


def _element(tag: str, text: str, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{tag}{attribute}>{escape(printable(text))}</{tag}>"

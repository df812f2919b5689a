"""A self-contained HTML page. All text goes in escaped, so a user's words stay words."""

import base64
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from html import escape

from matplotlib.figure import Figure

from .text import Grid

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem; color: #1c1c1c; background: #fff; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums;
        display: block; overflow-x: auto; overflow-wrap: normal }
th, td { padding: .25rem .8rem; border-bottom: 1px solid #e4e4e4; text-align: right }
td { white-space: nowrap }
th:first-child, td:first-child { text-align: left; white-space: normal; padding-left: 0 }
summary { cursor: pointer; padding: .2rem 0 }
figure { margin: 1rem 0 } img { max-width: 100% } figcaption { color: #555 }
pre { background: #f5f5f5; padding: 1rem; overflow: auto; max-height: 30rem }
@media (max-width: 30rem) { table { font-size: .8rem } th, td { padding: .25rem .35rem } }
.warning { background: #fff4d6; border-left: 4px solid #d99a00; padding: .5rem 1rem }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Page:
    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def warning(self, text: str) -> None:
        self._parts.append(f'<p class="warning"><b>Warning:</b> {escape(text)}</p>')

    def code(self, text: str) -> None:
        self._parts.append(f"<pre>{escape(text)}</pre>")

    def table(self, grid: Grid) -> None:
        self._parts.append(grid.html())

    def figure(self, figure: Figure, caption: str) -> None:
        image = io.BytesIO()
        figure.savefig(image, format="png")
        source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
        text = escape(caption)
        self._parts.append(
            f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'
        )

    @contextmanager
    def folded(self, summary: str) -> Iterator[None]:
        self._parts.append(f"<details><summary>{escape(summary)}</summary>")
        yield
        self._parts.append("</details>")

    def html(self) -> str:
        head = (
            '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            f"<title>{self._title}</title><style>{_STYLE}</style>"
        )
        body = "\n".join(self._parts)
        return (
            f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
        )


def notebook_html(parts: Sequence[str | Grid], warnings: Sequence[str]) -> str:
    """Paragraphs and tables under their warnings, in the notebook's own style."""
    lines = [f"<p><b>Warning:</b> {escape(text)}</p>" for text in warnings]
    lines += [p.html() if isinstance(p, Grid) else f"<p>{escape(p)}</p>" for p in parts]
    return "\n".join(lines)

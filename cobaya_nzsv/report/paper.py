"""A page whose figures and tables are also files for a paper, with a LaTeX document of them all."""

import io
import re
from contextlib import AbstractContextManager
from pathlib import Path

from matplotlib.figure import Figure

from .. import __version__
from ..core.atomic import atomic_path, write_text
from ..core.errors import InputError
from ..files.outputs import check_output
from ..formats.kinds import REPORT, SIGNATURE, check_replaceable
from .latex import escaped, tabular
from .page import Page
from .text import Grid

_DOCUMENT = "results.tex"
_DOTS_PER_INCH = 300  # of the maps in a PDF
_PREAMBLE = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,amssymb,graphicx}
\setlength{\parindent}{0pt}\setlength{\parskip}{1ex}\renewcommand{\arraystretch}{1.25}
\newcommand{\fitted}[1]{\sbox0{\input{#1}}%
  \ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi
  \ifdim\ht0>0.45\textheight\sbox0{\resizebox{!}{0.45\textheight}{\usebox0}}\fi\usebox0}
\begin{document}\raggedright
"""


def folder_of(page: Path) -> Path:
    return page.with_name(f"{page.stem}_files")


def check_paper_replaceable(page: Path, *inputs: str | Path | None, force: bool) -> None:
    check_replaceable(page, REPORT, *inputs, force=force)
    check_output((folder := folder_of(page)) / _DOCUMENT)
    if any(folder.glob("*")) and not (force or _earlier_files(folder)):
        raise InputError(
            f"{folder} holds files that are not ours. Choose another name for the page, or add "
            "--force (force=True in Python)."
        )


def _earlier_files(folder: Path) -> list[str]:
    document = folder / _DOCUMENT
    text = document.read_text("utf-8", "replace") if document.is_file() else ""
    return re.findall(r"\{([a-z0-9-]+\.(?:tex|pdf))\}", text) if SIGNATURE in text else []


class Paper:
    """The `name` of a table or a figure is the stem of its file."""

    def __init__(self, title: str) -> None:
        self.figures: dict[str, Figure] = {}
        self._page, self._files = Page(title), dict[str, bytes]()
        self._lines = [rf"\section*{{{escaped(title)}}}"]

    def heading(self, text: str) -> None:
        self._page.heading(text)
        self._lines.append(rf"\subsection*{{{escaped(text)}}}")

    def paragraph(self, text: str) -> None:
        self._page.paragraph(text)
        self._lines.append(escaped(text))

    def warning(self, text: str) -> None:
        self._page.warning(text)
        self._lines.append(rf"\textbf{{Warning:}} {escaped(text)}")

    def code(self, text: str) -> None:
        """It is in the HTML alone."""
        self._page.code(text)

    def folded(self, summary: str) -> AbstractContextManager[None]:
        """What is added meanwhile opens at a click."""
        return self._page.folded(summary)

    def table(self, name: str, grid: Grid) -> None:
        self._page.table(grid)
        self._files[f"{name}.tex"] = tabular(grid).encode()
        self._lines.append(rf"\fitted{{{name}.tex}}")

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        self.figures[name] = figure
        self._page.figure(figure, caption)
        figure.savefig(image := io.BytesIO(), format="pdf", dpi=_DOTS_PER_INCH)
        self._files[f"{name}.pdf"] = image.getvalue()
        picture = rf"\includegraphics[scale=0.98]{{{name}.pdf}}"
        self._lines.append(rf"\parbox{{\linewidth}}{{{picture}\par {escaped(caption)}}}")

    def attach(self, name: str, text: str) -> None:
        """A file that the page shows whole."""
        self.paragraph(f"These are in {name}.")
        self.code(text)
        self._files[name] = text.encode()

    def sign(self) -> None:
        self.paragraph(f"{SIGNATURE} {__version__}.")

    def save(self, path: Path) -> None:
        """The files of an earlier page go, so that a blind one has none of an open one's."""
        folder = folder_of(path)
        for name in set(_earlier_files(folder)) - self._files.keys():
            (folder / name).unlink(missing_ok=True)
        for name, contents in self._files.items():
            with atomic_path(folder / name) as partial:
                partial.write_bytes(contents)
        body = "\n\n".join(self._lines)
        write_text(folder / _DOCUMENT, f"% {SIGNATURE}\n{_PREAMBLE}{body}\n\\end{{document}}\n")
        write_text(path, self._page.html())

"""A table, and its forms: CSV, Markdown, LaTeX and HTML. In each, names stay text."""

import html
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from crwalk.media.text import to_csv
from crwalk.report.caveats import Caveat, explain
from crwalk.report.results import NOT_RUN
from crwalk.report.score import Score

PUBLISHED = "Published "
LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}",
    "†": r"\dag{}", "‡": r"\ddag{}",
    "[": "{[}", "]": "{]}", "*": "{*}",  # after a line break these would be its arguments
}  # fmt: skip
LAST_LATIN = "\u017f"  # pdfLaTeX has no glyphs for other scripts


@dataclass(frozen=True)
class Table:
    title: str
    data: str  # what its scores were measured on
    rows: Sequence[dict[str, Any]]  # a float is a percentage
    notes: Sequence[str] = ()

    @property
    def frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.rows, dtype=object)
        return frame[sorted(frame.columns, key=lambda name: name.startswith(PUBLISHED))]

    @property
    def footnotes(self) -> list[str]:
        return [*explain(set().union(*map(_caveats, self.rows))), *self.notes]

    def csv(self) -> str:
        frame = self.frame
        if any(caveats := [_caveat_words(row) for row in self.rows]):
            frame = frame.assign(Caveat=caveats)
        frame = frame.assign(Data=self.data)
        cells = ([_rounded(cell) for cell in row] for row in frame.to_numpy())
        return to_csv([list(frame.columns), *cells])

    def md(self) -> str:
        def escape(text: str) -> str:
            return re.sub(r"([\\`*\[\]<>|~$]|(?<!\w)_|_(?!\w)|&(?=#?\w+;))", r"\\\1", text)

        lines = [[escape(cell) for cell in line] for line in self._text()]
        lines[0] = [name.replace(PUBLISHED, "Publ. ") for name in lines[0]]
        widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
        right = self._numeric()
        lines.insert(
            1, ["-" * (w - 1) + (":" if r else "-") for w, r in zip(widths, right, strict=True)]
        )
        padded = (
            [c.rjust(w) if r else c.ljust(w) for c, w, r in zip(line, widths, right, strict=True)]
            for line in lines
        )
        body = "\n".join(f"| {' | '.join(line)} |" for line in padded)
        return (
            "\n\n".join(
                [f"**{self.title}**", escape(self._data()), body, *map(escape, self.footnotes)]
            )
            + "\n"
        )

    def tex(self) -> str:
        """Needs the packages booktabs and graphicx."""
        header, *body = ([_latex(cell) for cell in line] for line in self._text())
        columns = "".join("r" if right else "l" for right in self._numeric())
        above = []
        if quoted := sum(name.startswith(PUBLISHED) for name in header):
            first = len(header) - quoted + 1
            above = [
                "& " * (first - 1) + rf"\multicolumn{{{quoted}}}{{c}}{{Published}} \\",
                rf"\cmidrule(l){{{first}-{len(header)}}}",
            ]
        header = [name.removeprefix(PUBLISHED) for name in header]
        lines = [
            r"\begin{table}[htbp]",
            r"\centering\small",
            rf"\caption{{{_latex(' '.join([f'{self.title}.', self._data(), *self.footnotes]))}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{columns}}}",
            *(r"\toprule", *above, " & ".join(header) + r" \\", r"\midrule"),
            *(" & ".join(line) + r" \\" for line in body),
            *(r"\bottomrule", r"\end{tabular}}", r"\end{table}"),
        ]
        return "\n".join(lines) + "\n"

    def html(self, caption: str = "") -> str:
        header, *body = self._text()
        kinds = list(map(_css_classes, header, self._numeric()))

        def line(tag: str, cells: list[str]) -> str:
            pairs = zip(kinds, map(html.escape, cells), strict=True)
            return (
                "<tr>"
                + "".join(f'<{tag} class="{k}" data-text="{c}">{c}</{tag}>' for k, c in pairs)
                + "</tr>"
            )

        lines = [
            f"<h3>{html.escape(self.title)}</h3>",
            *([f"<p>{html.escape(caption)}</p>"] if caption else []),
            f'<p class="data">{html.escape(self._data())}</p>',
            '<div class="scroll"><table>',
            line("th", header),
            *(line("td", cells) for cells in body),
            "</table></div>",
            *(f'<p class="note">{html.escape(note)}</p>' for note in self.footnotes),
        ]
        return "\n".join(lines)

    def _data(self) -> str:
        return f"Data: {self.data}."

    def _text(self) -> list[list[str]]:
        """The header, then the rows."""
        lines = [self.frame.columns, *self.frame.to_numpy()]
        return [[_shown(cell) for cell in line] for line in lines]

    def _numeric(self) -> list[bool]:
        return [
            i > 0 and all(not isinstance(cell, str) or cell == NOT_RUN for cell in column)
            for i, column in enumerate(self.frame.to_numpy().T)
        ]


def _css_classes(heading: str, is_numeric: bool) -> str:
    applies = {"number": is_numeric, "published": heading.startswith(PUBLISHED)}
    return " ".join(name for name in applies if applies[name])


def _caveats(row: dict[str, Any]) -> set[Caveat]:
    return set().union(*(cell.caveats for cell in row.values() if isinstance(cell, Score)))


def _caveat_words(row: dict[str, Any]) -> str:
    return "; ".join(sorted({caveat.words for caveat in _caveats(row)}))


def _shown(cell: Any) -> str:
    signs, value = cell.signs if isinstance(cell, Score) else "", _rounded(cell)
    return "" if value is None else " ".join(str(value).split()) + signs


def _rounded(cell: Any) -> Any:
    if pd.isna(cell):
        return None
    return round(float(cell), 1) + 0.0 if isinstance(cell, float) else cell


def _latex(text: str) -> str:
    return "".join(LATEX.get(c, c if " " <= c <= LAST_LATIN else "?") for c in text)


def measured(scores: dict[str, Score], columns: dict[str, str]) -> dict[str, float | str]:
    """Cells in percent, for columns given as heading: metric."""
    return {name: scores[metric].percent if scores else NOT_RUN for name, metric in columns.items()}

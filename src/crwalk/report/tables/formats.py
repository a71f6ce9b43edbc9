"""A table as Markdown, LaTeX and HTML. In each, names stay text."""

import html
import re

from crwalk.report.tables.panel import Cell, Panel
from crwalk.report.tables.table import PUBLISHED, Table

LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}",
    "†": r"\dag{}", "‡": r"\ddag{}", "±": r"$\pm$",
    "[": "{[}", "]": "{]}", "*": "{*}",  # after a line break these would be its arguments
}  # fmt: skip
LAST_LATIN = "\u017f"  # pdfLaTeX has no glyphs for other scripts


def markdown(table: Table) -> str:
    parts = [f"**{table.title}**", _markdown(_data(table)), *map(_markdown_panel, table.panels)]
    return "\n\n".join([*parts, *map(_markdown, table.footnotes)]) + "\n"


def latex(table: Table, name: str) -> str:
    """Needs the packages booktabs and graphicx."""
    title = re.sub(r" \((Table|Appendix) \w\)$", "", table.title)  # LaTeX numbers it anew
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\small",
        rf"\caption{{{_latex(f'{title}. {_data(table)}')}}}",
        rf"\label{{tab:{name}}}",
        *map(_latex_panel, table.panels),
        rf"{{\footnotesize\raggedright {_latex(' '.join(table.footnotes))}\par}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def as_html(table: Table, caption: str = "") -> str:
    lines = [
        f"<h3>{html.escape(table.title)}</h3>",
        *([f"<p>{html.escape(caption)}</p>"] if caption else []),
        f'<p class="data">{html.escape(_data(table))}</p>',
        *map(_html_panel, table.panels),
        *(f'<p class="note">{html.escape(note)}</p>' for note in table.footnotes),
    ]
    return "\n".join(lines)


def _markdown_panel(panel: Panel) -> str:
    header = [_markdown(name.replace(PUBLISHED, "Publ. ")) for name in panel.headings]
    body = [[_marked(_markdown(c.text), c, "**{}**") for c in row] for row in panel.cells()]
    widths = [max(3, *map(len, column)) for column in zip(header, *body, strict=True)]
    columns = list(zip(widths, panel.is_numeric, strict=True))
    rule = ["-" * (width - 1) + (":" if is_numeric else "-") for width, is_numeric in columns]
    lines = []
    for row in (header, rule, *body):
        cells = zip(row, columns, strict=True)
        padded = (text.rjust(w) if is_numeric else text.ljust(w) for text, (w, is_numeric) in cells)
        lines.append(f"| {' | '.join(padded)} |")
    return "\n".join(lines)


def _latex_panel(panel: Panel) -> str:
    header = [_latex(heading.removeprefix(PUBLISHED)) for heading in panel.headings]
    body = ([_marked(_latex(c.text), c, r"\textbf{{{}}}") for c in row] for row in panel.cells())
    columns = "".join("r" if is_numeric else "l" for is_numeric in panel.is_numeric)
    above = []
    if quoted := sum(heading.startswith(PUBLISHED) for heading in panel.headings):
        first = len(header) - quoted + 1
        above = [
            "& " * (first - 1) + rf"\multicolumn{{{quoted}}}{{c}}{{Published}} \\",
            rf"\cmidrule(l){{{first}-{len(header)}}}",
        ]
    lines = [
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{columns or 'l'}}}",
        *(r"\toprule", *above, " & ".join(header) + r" \\", r"\midrule"),
        *(" & ".join(row) + r" \\" for row in body),
        *(r"\bottomrule", r"\end{tabular}}\par\smallskip"),
    ]
    return "\n".join(lines)


def _html_panel(panel: Panel) -> str:
    classes = list(map(_css_classes, panel.headings, panel.is_numeric))

    def line(tag: str, cells: list[Cell]) -> str:
        parts = []
        for kind, cell in zip(classes, cells, strict=True):
            text = html.escape(cell.text)
            shown = _marked(text, cell, "<b>{}</b>")
            parts.append(f'<{tag} class="{kind}" data-text="{text}">{shown}</{tag}>')
        return f"<tr>{''.join(parts)}</tr>"

    lines = [
        '<div class="scroll"><table>',
        line("th", [Cell(heading) for heading in panel.headings]),
        *(line("td", cells) for cells in panel.cells()),
        "</table></div>",
    ]
    return "\n".join(lines)


def _data(table: Table) -> str:
    return f"Data: {table.data}."


def _marked(text: str, cell: Cell, bold: str) -> str:
    return bold.format(text) if cell.is_best else text


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*\[\]<>|~$]|(?<!\w)_|_(?!\w)|&(?=#?\w+;))", r"\\\1", text)


def _latex(text: str) -> str:
    return "".join(LATEX.get(c, c if " " <= c <= LAST_LATIN else "?") for c in text)


def _css_classes(heading: str, is_numeric: bool) -> str:
    applies = {"number": is_numeric, "published": heading.startswith(PUBLISHED)}
    return " ".join(name for name in applies if applies[name])

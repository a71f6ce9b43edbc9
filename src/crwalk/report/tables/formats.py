"""A table as Markdown, LaTeX and HTML. In each, names stay text."""

import html
import re

from tabulate import tabulate

from crwalk.report.tables.cells import PUBLISHED, Heading, is_published
from crwalk.report.tables.latex_text import latex_caption, to_latex
from crwalk.report.tables.panel import Cell, Panel
from crwalk.report.tables.table import Table


def markdown(table: Table) -> str:
    parts = [
        f"**{_markdown(table.title)}**",
        _markdown(_data(table)),
        *map(_markdown_panel, table.panels),
    ]
    return "\n\n".join([*parts, *map(_markdown_note, table.footnotes)]) + "\n"


def latex(table: Table, name: str) -> str:
    """Needs the packages booktabs and graphicx."""
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\small",
        latex_caption(_latex_title(table), f"tab:{name}").rstrip(),
        *map(_latex_panel, table.panels),
        rf"{{\footnotesize\raggedright {to_latex(' '.join(table.footnotes))}\par}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def bare_tabular(table: Table) -> str:
    """One tabular for all panels, each under its own header. Needs the package booktabs."""
    return "\n".join(_tabular(table.panels)) + "\n"


def paper_caption(table: Table, name: str) -> str:
    return latex_caption(" ".join([_latex_title(table), *table.caveats_for_paper]), f"tab:{name}")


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
    header = [_markdown(_shortened(heading, "Publ. ")) for heading in panel.headings]
    body = [[_marked(_markdown(c.text), c, "**{}**") for c in row] for row in panel.cells()]
    sides = ["right" if is_numeric else "left" for is_numeric in panel.is_numeric]
    return tabulate(body, header, "pipe", colalign=sides if body else None, disable_numparse=True)


def _latex_title(table: Table) -> str:
    title = re.sub(r" \((Table|Appendix) \w\)$", "", table.title)  # LaTeX numbers it anew
    return f"{title}. {_data(table)}"


def _latex_panel(panel: Panel) -> str:
    shrunk = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
    return "\n".join([shrunk, *_tabular([panel])]) + r"}\par\smallskip"


def _tabular(panels: list[Panel]) -> list[str]:
    widest = max(panels, key=lambda panel: len(panel.headings))
    columns = "".join("r" if is_numeric else "l" for is_numeric in widest.is_numeric)
    lines = [rf"\begin{{tabular}}{{{columns or 'l'}}}"]
    for panel in panels:
        lines += [r"\toprule" if panel is panels[0] else r"\midrule", *_latex_rows(panel)]
    return [*lines, r"\bottomrule", r"\end{tabular}"]


def _latex_rows(panel: Panel) -> list[str]:
    header = [to_latex(_shortened(heading, "")) for heading in panel.headings]
    body = ([_marked(to_latex(c.text), c, r"\textbf{{{}}}") for c in row] for row in panel.cells())
    above = []
    if quoted := sum(map(is_published, panel.headings)):
        first = len(header) - quoted + 1
        above = [
            "& " * (first - 1) + rf"\multicolumn{{{quoted}}}{{c}}{{Published}} \\",
            rf"\cmidrule(l){{{first}-{len(header)}}}",
        ]
    rows = (" & ".join(row) + r" \\" for row in body)
    return [*above, " & ".join(header) + r" \\", r"\midrule", *rows]


def _html_panel(panel: Panel) -> str:
    classes = list(map(_css_classes, panel.headings, panel.is_numeric))

    def line(tag: str, cells: list[Cell]) -> str:
        parts = []
        for heading, kind, cell in zip(panel.headings, classes, cells, strict=True):
            text = html.escape(cell.text)
            shown = _marked(text, cell, "<b>{}</b>")
            verdict = f' data-verdict="{text}"' if heading == "Verdict" else ""
            parts.append(f'<{tag} class="{kind}"{verdict}>{shown}</{tag}>')
        return f"<tr>{''.join(parts)}</tr>"

    lines = [
        '<div class="scroll"><table>',
        line("th", [Cell(str(heading)) for heading in panel.headings]),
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


def _markdown_note(text: str) -> str:
    """A label at its start must not begin a heading or a list."""
    return re.sub(r"^(\d*)([#+.)-])", r"\1\\\2", _markdown(" ".join(text.split())))


def _shortened(heading: Heading, published: str) -> str:
    return str(heading).replace(PUBLISHED, published, 1) if is_published(heading) else str(heading)


def _css_classes(heading: Heading, is_numeric: bool) -> str:
    applies = {"number": is_numeric, "published": is_published(heading)}
    return " ".join(name for name in applies if applies[name])

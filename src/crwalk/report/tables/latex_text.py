"""Text as LaTeX source that shows it as it was typed, with no package."""

import re
import unicodedata
from itertools import groupby

from crwalk.runtime.console import warn_once

ESCAPED = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}",
    '"': r'\texttt{"}', "`": r"\textasciigrave{}", "†": r"\dag{}", "‡": r"\ddag{}",
    "[": "{[}", "]": "{]}", "*": "{*}",  # after a line break these would be its arguments
}  # fmt: skip
GREEK = """
alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma
tau upsilon varphi chi psi omega
"""
CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
SYMBOLS = {
    "±": "pm", "≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "≡": "equiv", "∼": "sim",
    "∞": "infty", "∈": "in", "∝": "propto", "√": "surd", "∑": "sum", "∇": "nabla", "∂": "partial",
    "↔": "leftrightarrow", "⇒": "Rightarrow", "≪": "ll", "≫": "gg", "ℓ": "ell", "ϵ": "epsilon",
    "ϕ": "phi",
}  # fmt: skip
NAMES = (
    dict(zip(map(chr, range(ord("α"), ord("ω") + 1)), GREEK.split(), strict=True))
    | dict(zip("ΓΔΘΛΞΠΣΥΦΨΩ", CAPITALS.split(), strict=True))
    | SYMBOLS
)
MATH = {character: f"$\\{name}$" for character, name in NAMES.items()} | {"ο": "$o$", "−": "$-$"}
# pdfLaTeX's default fonts have Latin-1 and Latin Extended-A, but for the first of these.
LACKING, FURTHER = "«»ÐÞðþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲųſ", "‐‑‒–—―‖‘’“”•…‰€™←→↑↓№℃"


def to_latex(text: str) -> str:
    text = unicodedata.normalize("NFC", re.sub(r"[\t-\r]", " ", text))
    parts = []
    for is_known, run in groupby(text, _is_known):
        characters = "".join(run)
        parts.append(_known(characters) if is_known else _by_the_font(characters))
    return "".join(parts)


def _is_known(character: str) -> bool:
    is_latin = character.isprintable() and character < "\u0180" and character not in LACKING
    return is_latin or character in ESCAPED or character in MATH or character in FURTHER


def _known(text: str) -> str:
    source = "".join(ESCAPED.get(c) or MATH.get(c, c) for c in text)
    return re.sub(r"([-'–])(?=[-'])", r"\1{}", source)  # or they would join into a dash or a quote


def _by_the_font(text: str) -> str:
    """The characters where the document's font has them, and else their code points."""
    codes = f"(U+{' U+'.join(f'{ord(character):04X}' for character in text)})"
    warn_once(
        f"pdfLaTeX has no {text!r}, and will show {codes}. XeLaTeX or LuaLaTeX shows it, with a "
        "font that has it."
    )
    if not text.isprintable():
        return codes
    has_it = rf'\iffontchar\font"{ord(text[0]):X} {text}\else{codes}\fi'
    return rf"\ifdefined\Umathcode{has_it}\else{codes}\fi{{}}"


def latex_caption(text: str, label: str) -> str:
    return f"\\caption{{{to_latex(text)}}}\n\\label{{{label}}}\n"

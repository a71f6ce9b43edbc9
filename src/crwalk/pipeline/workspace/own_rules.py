"""Take the user's own rules out of the copy of crwalk's that an earlier workspace holds."""

import re
import tokenize
from collections.abc import Collection
from itertools import pairwise

from crwalk.runtime.storage import digest

CONTINUATIONS = ("else", "elif", "except", "finally")
DEFINES = re.compile(r"^(?:(?:rule|checkpoint|def) (\w+)|(\w+)(?:, \w+)* = |(onstart):)", re.M)
# The helpers that only earlier rules had.
RETIRED = re.compile(
    r"\b(?:(?:target|job|reported|needs|ignore_times|timeless)(?=\()"
    r"|(?:crw|places|supply)(?=\.)|FIGURES\b)"
)


def blocks(text: str) -> list[str]:
    """Each statement at the left margin, with the comments above it and its indented lines."""
    lines, starts = text.splitlines(keepends=True), list[int]()
    end, is_decorated = 0, False  # `end` is where the last line of code has ended
    tokens = tokenize.generate_tokens(iter(lines).__next__)
    for token in (each for each in tokens if each.string.strip() or each.type == tokenize.NEWLINE):
        if token.type == tokenize.NEWLINE:
            end = token.end[0]
        elif token.type != tokenize.COMMENT and token.start[1] == 0 and end not in starts:
            above = lines[end : token.start[0] - 1]
            is_first = not any(line.partition("#")[0].strip() for line in above)
            if is_first and not is_decorated and token.string not in CONTINUATIONS:
                starts.append(end)
            is_decorated = token.string == "@"
    return ["".join(lines[a:b]).strip("\n") + "\n" for a, b in pairwise([*starts, len(lines)])]


def identify(block: str) -> str:
    """Comments and spacing do not count."""
    return digest(re.sub(r"#.*", "", block).split())


def defined(block: str) -> str:
    """The name of the rule, function or variable, or an empty string."""
    return next(filter(None, found.groups()), "") if (found := DEFINES.search(block)) else ""


def split(text: str, known: Collection[str], names: Collection[str]) -> tuple[list[str], list[str]]:
    """The blocks that the user has added, and the names of crwalk's that they have edited.

    `known` identifies the blocks that crwalk wrote, and `names` are what those define.
    """
    new = [block for block in blocks(text) if identify(block) not in known]
    edited = [defined(block) for block in new if defined(block) in names]
    return [block for block in new if defined(block) not in edited], edited

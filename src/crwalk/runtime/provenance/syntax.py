"""Hash a source file without its comments, docstrings and formatting, and list its imports.

`ast.dump` and `ast.unparse` differ between versions of Python, and a hash must not. So the tree is
written out here, without the empty fields that newer versions add.
"""

import ast
import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import digest
from crwalk.settings.params import parse_yaml

IGNORED_FIELDS = ("ctx", "kind", "type_comment", "type_ignores")
# As `import_module` is given it: whole, with `:attribute`, or as the start of an f-string.
MODULE_NAME = re.compile(r"(crwalk(?:\.\w+)+)(?::\w+|(\.))?")
EMPTY = digest("[ ]")  # the hash of a module with no code


class Module(NamedTuple):
    hash: str
    imports: tuple[str, ...]  # absolute names, some of which are attributes and not modules


def parse_module(file: Path, package: str) -> Module:
    try:
        return _parse(file.read_bytes(), package)
    except SyntaxError as error:
        raise InputError(
            f"{file}, line {error.lineno}, is not valid Python: {error.msg}."
        ) from None


def data_hash(file: Path) -> str:
    return _data_hash(file.read_text(encoding="utf-8"), file)


@cache
def _data_hash(text: str, file: Path) -> str:
    if file.suffix == ".yaml":
        return digest(repr(parse_yaml(text, file)))
    return digest(repr(tomllib.loads(text)) if file.suffix == ".toml" else text)


@cache
def _parse(source: bytes, package: str) -> Module:
    words: list[str] = []
    imports: list[str] = []

    def write(node: Any) -> None:
        if isinstance(node, list):
            words.append("[")
            for item in node:
                if not _is_ignored(item):
                    write(item)
            words.append("]")
        elif isinstance(node, ast.AST):
            imports.extend(_imported(node, package))
            words.append(f"{type(node).__name__}(")
            for field in node._fields:
                value = getattr(node, field, None)
                if value is not None and value != [] and field not in IGNORED_FIELDS:
                    words.append(field)
                    write(_without_empty_text(value) if isinstance(node, ast.JoinedStr) else value)
            words.append(")")
        else:
            words.append(ascii(node))

    write(ast.parse(source).body)
    return Module(digest(" ".join(words)), tuple(dict.fromkeys(imports)))


def _is_ignored(node: Any) -> bool:
    """A docstring, `pass`, or a block that only type checkers read."""
    if isinstance(node, ast.If) and not node.orelse:
        return isinstance(node.test, ast.Name) and node.test.id == "TYPE_CHECKING"
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return is_docstring or isinstance(node, ast.Pass)


def _without_empty_text(parts: list[ast.expr]) -> list[ast.expr]:
    """Some versions of Python 3.12 put empty strings into an f-string's parts."""
    return [part for part in parts if not (isinstance(part, ast.Constant) and part.value == "")]


def _imported(node: ast.AST, package: str) -> list[str]:
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        above = package.rsplit(".", node.level - 1)[0] if node.level else ""
        module = ".".join(filter(None, (above, node.module)))
        return [module, *(f"{module}.{alias.name}" for alias in node.names if alias.name != "*")]
    text = node.value if isinstance(node, ast.Constant) else None
    if isinstance(text, str) and (found := MODULE_NAME.fullmatch(text)):
        return [f"{found[1]}.*" if found[2] else found[1]]
    return []

"""Hash a source file without its comments, docstrings and formatting, and list its imports.

`ast.dump` and `ast.unparse` differ between versions of Python, and a hash must not. So the tree is
written out here, without the empty fields that newer versions add.
"""

import ast
import hashlib
import json
import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from crwalk.runtime.errors import InputError
from crwalk.runtime.storage import digest
from crwalk.runtime.text import parse_yaml

IGNORED_FIELDS = ("ctx", "kind", "type_comment", "type_ignores")
# As `import_module` is given it: whole, with `:attribute`, or as the start of an f-string.
MODULE_NAME = re.compile(r"(crwalk(?:\.\w+)+)(?::\w+|(\.))?")
EDITS_PATH = re.compile(rb"sys\.path|addsitedir|from sys import .*path")
THIS_FILE = Path(__file__).read_bytes()
EMPTY = digest("[ ]")  # the hash of a module with no code


class Module(NamedTuple):
    hash: str
    imports: Sequence[str]  # as they are written; some are attributes and not modules
    edits_path: bool  # whether it mentions `sys.path`
    strings: Sequence[str]  # its constants, if it does


def parse_module(file: Path) -> Module:
    try:
        return _remembered(file, file.read_bytes())
    except SyntaxError as error:
        raise InputError(
            f"{file}, line {error.lineno}, is not valid Python: {error.msg}."
        ) from None


def data_hash(file: Path) -> str:
    """Line ends do not count, nor do the comments in YAML and TOML."""
    content = file.read_bytes().replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return _data_hash(content.decode(errors="surrogateescape"), file)


@cache
def _data_hash(text: str, file: Path) -> str:
    with suppress(ValueError):  # a file of the user's need not be valid
        if file.suffix == ".yaml":
            return digest(repr(parse_yaml(text, file)))
        if file.suffix == ".toml":
            return digest(repr(tomllib.loads(text)))
    return digest(text)


@cache
def _remembered(file: Path, source: bytes) -> Module:
    """Every start of the workflow would parse 200 files, so the answer lies beside the bytecode."""
    memo = file.parent / "__pycache__" / f"{file.stem}.crwalk.json"
    question = hashlib.sha256(THIS_FILE + source).hexdigest()
    with suppress(OSError, ValueError, KeyError):
        return Module(*json.loads(memo.read_bytes())[question])
    module = _parse(source)
    if memo.parent.is_dir():
        with suppress(OSError):
            memo.write_text(json.dumps({question: module}))
    return module


def _parse(source: bytes) -> Module:
    tree, words = ast.parse(source), list[str]()
    nodes = list(_write(tree.body, words))
    imports = dict.fromkeys(name for node in nodes for name in _imported(node))
    edits_path = bool(EDITS_PATH.search(source))
    constants = (node.value for node in nodes if isinstance(node, ast.Constant))
    strings = tuple(c for c in constants if edits_path and isinstance(c, str))
    return Module(digest(" ".join(words)), tuple(imports), edits_path, strings)


def _write(tree: Any, words: list[str]) -> Iterator[ast.AST]:
    """Append the tree to `words`, and yield the nodes that were written."""
    if isinstance(tree, list):
        words.append("[")
        for item in tree:
            if not _is_ignored(item):
                yield from _write(item, words)
        words.append("]")
    elif isinstance(tree, ast.AST):
        yield tree
        words.append(f"{type(tree).__name__}(")
        for field in tree._fields:
            value = getattr(tree, field, None)
            if value is not None and value != [] and field not in IGNORED_FIELDS:
                words.append(field)
                is_text = isinstance(tree, ast.JoinedStr)
                yield from _write(_without_empty_text(value) if is_text else value, words)
        words.append(")")
    else:
        words.append(ascii(tree))


def _is_ignored(node: Any) -> bool:
    """A docstring, `pass`, or a block that only type checkers read."""
    if isinstance(node, ast.If) and not node.orelse:
        return isinstance(node.test, ast.Name) and node.test.id == "TYPE_CHECKING"
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return is_docstring or isinstance(node, ast.Pass)


def _without_empty_text(parts: list[ast.expr]) -> list[ast.expr]:
    """Some versions of Python 3.12 put empty strings into an f-string's parts."""
    return [part for part in parts if not (isinstance(part, ast.Constant) and part.value == "")]


def _imported(node: ast.AST) -> list[str]:
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        module = "." * node.level + (node.module or "")
        start = f"{module}." if node.module else module
        return [module, *(start + alias.name for alias in node.names if alias.name != "*")]
    text = node.value if isinstance(node, ast.Constant) else None
    if isinstance(text, str) and (found := MODULE_NAME.fullmatch(text)):
        return [f"{found[1]}.*" if found[2] else found[1]]
    return []

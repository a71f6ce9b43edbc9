"""Keep passwords, tokens and the folders of this machine out of logs, records and reports."""

import hashlib
import json
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import Any

PRIVATE = "CRWALK_PRIVATE"  # an environment variable, so that every job knows what to hide
CUT, HIDDEN = "...", "(hidden)"
ADDRESS = re.compile(r"\b[a-z][a-z0-9+]*://\S*[^\s.,:;'\")]", re.I)
ANY_FOLDER = re.compile(r"(?<![\w./~*)}>-])(?<!:(?=//))/(?:[^\s/'\"]+/)+")
# A cls_token or a mask_token is none.
SECRET_NAME = re.compile(
    r"(^|(hf|hub|api|auth|access)_)token$|(^|_)(secret|password|(api|access|secret)_?key)$", re.I
)
SHORTEST_SECRET = 6  # a shorter one would match within ordinary words


def public_address(url: str) -> str:
    """Only the host and the file's name, since any other part may hold a token."""
    scheme, _, rest = url.partition("://") if "://" in url else ("", "", url)
    # A password may hold any character, and a query may hold an @.
    place = re.split(r"\?[\w.-]+=", rest)[0].rpartition("@")[2]
    host, *parts = re.split(r"[?#;]", place)[0].split("/")
    shown = "/".join([host, CUT, parts[-1]] if parts[1:] else [host, *parts])
    return f"{scheme}://{shown}" if scheme else shown


def public(value: Any, name: str = "") -> Any:
    """Settings, as plain values, in the form in which they may be stored."""
    if isinstance(value, dict):
        return {key: public(each, str(key)) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(public(each, name) for each in value)
    if not isinstance(value, str):
        return value
    if SECRET_NAME.search(name):
        return HIDDEN
    if "://" in value:
        return public_address(value)
    if not _is_private_path(value):
        return value
    # The hash tells two files of one name apart.
    return f"{CUT}/{PurePath(value).name} ({hashlib.sha256(os.fsencode(value)).hexdigest()[:10]})"


def remember_private(settings: Any) -> None:
    """Tell `scrub` the secrets and the folders in these plain values, which no pattern finds."""
    stand_ins = {}
    for name, text in _texts(settings):
        if SECRET_NAME.search(name) and len(text) >= SHORTEST_SECRET:
            stand_ins[text] = HIDDEN
        elif _is_private_path(path := text.removeprefix("hf:")):
            stand_ins[str(Path(path).parent)] = CUT
    os.environ[PRIVATE] = json.dumps(stand_ins)


def scrub(text: str) -> str:
    """A message, with paths relative to the workspace or to the data that they lie in."""
    text = ADDRESS.sub(lambda url: public_address(url[0]), text)
    stand_ins = json.loads(os.environ.get(PRIVATE, "{}"))
    stand_ins |= {sys.prefix: CUT, str(Path.home()): CUT, str(Path.cwd()): "."}
    for private in sorted(stand_ins.keys() - {"/"}, key=len, reverse=True):
        text = re.sub(rf"(?<![\w.]){re.escape(private)}(?![\w-])", stand_ins[private], text)
    return ANY_FOLDER.sub(f"{CUT}/", text)


def _is_private_path(text: str) -> bool:
    return PurePath(text).is_absolute() and bool(PurePath(text).parent.name)


def _texts(value: Any, name: str = "") -> Iterator[tuple[str, str]]:
    """Each string, after the key that it stands under."""
    if isinstance(value, str):
        yield name, value
    elif isinstance(value, dict):
        for key, each in value.items():
            yield from _texts(each, str(key))
    elif isinstance(value, list | tuple):
        for each in value:
            yield from _texts(each, name)

"""Import and call a target. Each error names `setting`, which is the key that holds the target."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from importlib import import_module, invalidate_caches
from typing import Any

from crwalk.runtime.errors import RunError, TargetError, did_you_mean, is_out_of_memory
from crwalk.runtime.provenance.imports import allow_own_imports
from crwalk.settings.target import PARTIAL, POSITIONAL, SOURCE, TARGET, Target
from crwalk.settings.target_source import source_hash


def instantiate(target: Target, setting: str, /, *first: Any, **given: Any) -> Any:
    """Call the target with `first` and `given`, and then with its own arguments."""
    function, positional, named = bind(target, setting, *first, **given)
    if target.root.get(PARTIAL):
        return partial(function, *first, *positional, **named)
    with own_code(target, setting):
        return function(*first, *positional, **named)


def bind(
    target: Target, setting: str, /, *first: Any, **given: Any
) -> tuple[Callable[..., Any], list[Any], dict[str, Any]]:
    """The function and its arguments, once it is clear that it takes them after `first`."""
    function, named = locate(target, setting), given | _built(target.arguments, setting)
    positional, is_partial = named.pop(POSITIONAL, []), named.pop(PARTIAL, False)
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled code may have none
        return function, positional, named
    try:
        signature.bind_partial(*first, *positional, **named)  # which names a misspelt one first
        if not is_partial:
            signature.bind(*first, *positional, **named)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "no arguments"
        raise TargetError(f"{setting}: {target.name} takes {takes}: {error}.") from None
    return function, positional, named


def locate(target: Target, setting: str) -> Callable[..., Any]:
    """Import it, and check that it is the code that the keys name."""
    allow_own_imports()
    invalidate_caches()  # the file may be newer than this process
    path, *attributes = target.name.split(".")
    found = _import(path, target, setting)
    if found is None:
        raise TargetError(
            f"{setting}: found no module for {target.name} in the workspace, in src/ or installed."
        )
    for attribute in attributes:
        parent, holder, path = path, found, f"{path}.{attribute}"
        found = getattr(holder, attribute, None)
        if hasattr(holder, "__path__") and (found is None or path != target.name):
            found = _import(path, target, setting) or found
        if found is None:
            hint = did_you_mean(attribute, (name for name in dir(holder) if name[0] != "_"))
            raise TargetError(f"{setting}: {parent} has no {attribute}. {hint}")
    if not callable(found):
        raise TargetError(f"{setting}: {target.name} should be a class or a function.")
    if SOURCE in target.root and target.root[SOURCE] != source_hash(target, setting):
        raise TargetError(
            f"{setting}: the code of {target.name} changed during the run. Start it again."
        )
    return found


@contextmanager
def own_code(target: Target, setting: str) -> Iterator[None]:
    """Say whose code raised an exception, and keep that as the cause."""
    try:
        yield
    except (TargetError, RunError):
        raise
    except Exception as error:
        if is_out_of_memory(error):  # for which the training suggests settings
            raise
        problem = str(error).strip().partition("\n")[0]
        raise TargetError(
            f"{setting}: {target.name} raised {type(error).__name__}: {problem}"
        ) from error


def describe_value(value: Any) -> str:
    """What the user's code returned, for a message: a tensor's shape, or else the type."""
    if type(value).__name__ == "Tensor":
        return str(list(value.shape))
    return f"a {type(value).__name__}"


def _import(module: str, target: Target, setting: str) -> Any:
    """None if there is no such module. One that is missing within it is an error of its code."""
    with own_code(target, setting):
        try:
            return import_module(module)
        except ModuleNotFoundError as error:
            if error.name != module:
                raise
    return None


def _built(value: Any, setting: str) -> Any:
    """A copy of the arguments, in which each target has been called."""
    if isinstance(value, list):
        return [_built(item, setting) for item in value]
    if not isinstance(value, Mapping):
        return value
    if TARGET in value:
        return instantiate(Target(dict(value)), setting)
    return {key: _built(item, setting) for key, item in value.items()}

"""Keeps a function's results in a Group, each under a digest of the call."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
from typing import Any, Callable, Iterable, TypeVar, cast

from . import _keys
from ._errors import InvalidArgumentError
from ._group import Group

_Function = TypeVar("_Function", bound=Callable[..., Any])


def name_of(function: Callable[..., Any]) -> str:
    name = getattr(function, "__qualname__", "<lambda>")
    if name.endswith("<lambda>") or inspect.ismethod(function):
        raise TypeError(f"{function!r} has no name that tells it from others: pass memoize(name=...)")
    return f"{_keys.module_name(function.__module__)}.{name}"


def _captured_constants(function: Callable[..., Any]) -> dict[str, object]:
    """All the functions that one enclosing function makes have one name, and these tell them apart."""
    function = inspect.unwrap(function)
    captured = {}
    if inspect.isfunction(function):
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
            with contextlib.suppress(ValueError):  # It has not been assigned yet.
                captured[name] = cell.cell_contents
    return {name: value for name, value in captured.items() if _keys.is_constant(value)}


class _CallKeys:
    """Gives the key of each call to one function."""

    def __init__(self, function: Callable[..., Any], version: object, ignore: str | Iterable[str]) -> None:
        self.signature = inspect.signature(function)
        self.ignored = frozenset([ignore] if isinstance(ignore, str) else ignore)
        parameters = self.signature.parameters
        self.keywords = next((name for name, it in parameters.items() if it.kind is it.VAR_KEYWORD), None)
        if (unknown := self.ignored - parameters.keys()) and self.keywords is None:
            raise InvalidArgumentError(f"ignore names {min(unknown)!r}, which the function does not take")
        self.prefix = _keys.describe((version, _captured_constants(function)))

    def __call__(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> str:
        bound = self.signature.bind(*args, **kwargs)
        bound.apply_defaults()
        parts = [self.prefix]
        for name, value in bound.arguments.items():
            if name in self.ignored:
                continue
            if name == self.keywords:
                value = {keyword: each for keyword, each in value.items() if keyword not in self.ignored}
            try:
                parts.append(f"{name}={_keys.describe(value)}")
            except TypeError as error:
                raise TypeError(
                    f"the argument {name!r} cannot be memoized, since {error}: pass numbers, strings, paths, "
                    f"arrays or containers of them, or leave it out with memoize(ignore={name!r})"
                ) from None
        return hashlib.sha256(";".join(parts).encode()).hexdigest()[:32]


def memoized(function: _Function, results: Group, version: object, ignore: str | Iterable[str]) -> _Function:
    key_of = _CallKeys(function, version, ignore)

    def call(*args: Any, **kwargs: Any) -> Any:
        return results.get_or_load(key_of(args, kwargs), lambda: function(*args, **kwargs))

    async def call_async(*args: Any, **kwargs: Any) -> Any:
        return await results.aget_or_load(key_of(args, kwargs), functools.partial(function, *args, **kwargs))

    wrapper: Any = functools.wraps(function)(call_async if inspect.iscoroutinefunction(function) else call)
    wrapper.cache_clear = functools.partial(results.cache.remove_group, results.name)
    return cast(_Function, wrapper)

"""`kernel`: how every hot loop is compiled.

A kernel releases the GIL and is cached on disk. Numba's own `cache=True` refuses to run where it cannot
write, ignores a cache that was compiled ahead into a read-only image, and keeps stale machine code when a
kernel from another file changes. The cache here mends those three.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])

_PLACES = (caching.UserProvidedCacheLocator, caching.InTreeCacheLocator, caching.UserWideCacheLocator)


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, with IEEE arithmetic: x / 0 is inf or NaN, not an error."""
    return _compile(function, fastmath=False)


def summing_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be reordered, which lets a dot product use SIMD. NaN keeps its meaning."""
    return _compile(function, fastmath={"reassoc", "contract"})


def _compile(function: Function, fastmath: bool | set[str]) -> Function:
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": fastmath}
    compiled = numba.njit(**options)(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT hands the function back
        with suppress(OSError):  # no source file, as in a zip archive
            compiled._cache = _Cache(function)
    return cast(Function, compiled)


class _Cache(caching.NullCache):  # type: ignore[misc]
    """Reads from any of Numba's cache directories, and writes to the first that allows it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.sources = {function.__code__.co_filename, __file__}
        for value in list(function.__globals__.values()):
            if isinstance(value, numba.core.dispatcher.Dispatcher) and isinstance(value._cache, _Cache):
                self.sources |= value._cache.sources
        self._stamp = hashlib.sha256(b"".join(sorted(Path(s).read_bytes() for s in self.sources))).digest()

    def load_overload(self, signature: object, context: object) -> object:
        for cache in self._caches():
            with suppress(Exception):  # a damaged or unreadable file only costs a compilation
                if (loaded := cache.load_overload(signature, context)) is not None:
                    return loaded
        return None

    def save_overload(self, signature: object, result: object) -> None:
        for cache in self._caches():
            with suppress(OSError):
                try:
                    cache.save_overload(signature, result)
                except Exception:  # saving reads the index first, which may be damaged
                    cache.flush()
                    cache.save_overload(signature, result)
                return

    def _caches(self) -> list[Any]:
        places = _PLACES if numba.config.CACHE_DIR else _PLACES[1:]
        return [_cache_at(place, self._function, self._stamp) for place in places]


def _cache_at(place: Any, function: Callable[..., Any], stamp: bytes) -> Any:
    class Locator(place):  # type: ignore[misc]
        @classmethod
        def from_function(cls, function: object, file: str) -> "Locator":
            return cls(function, file)

        def get_source_stamp(self) -> bytes:
            return stamp

    class Implementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (Locator,)

    class Cache(caching.FunctionCache):  # type: ignore[misc]
        _impl_class = Implementation

    return Cache(function)

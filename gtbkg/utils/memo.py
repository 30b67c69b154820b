"""Small caches of recent results, and one for each model that is freed with the model."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")
_MOST = 64
# Any: each key has a type of its own.
_CACHE: WeakKeyDictionary[object, dict[Hashable, Any]] = WeakKeyDictionary()


def remembered(model: object, key: Hashable, work: Callable[[], Value]) -> Value:
    """Return `work()`, from a cache of the last results for this `model` if it has the `key`.

    The result must not refer to the model itself, and must not be changed in place.
    """
    return recalled(_CACHE.setdefault(model, {}), key, lambda _: work(), _MOST)


def recalled(
    cache: dict[Key, Value], key: Key, work: Callable[[Key], Value], most: int = 24
) -> Value:
    """Return `work(key)`, from a `cache` that keeps the `most` results that were last asked for."""
    if (result := cache.pop(key, None)) is None:
        result = work(key)
        # The longest unused come first. Another thread may be at them too.
        for old in list(cache)[:-most]:
            cache.pop(old, None)
    cache[key] = result
    return result

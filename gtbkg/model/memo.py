"""A small cache of results for each model, which is freed with the model."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

Result = TypeVar("Result")
_MOST = 64
# Any: each key has a type of its own.
_CACHE: WeakKeyDictionary[object, dict[Hashable, Any]] = WeakKeyDictionary()


def remembered(model: object, key: Hashable, work: Callable[[], Result]) -> Result:
    """Return `work()`, from a cache of the last results for this `model` if it has the `key`.

    The result must not refer to the model itself, and must not be changed in place.
    """
    cache = _CACHE.setdefault(model, {})
    if (result := cache.pop(key, None)) is None:
        result = work()
        # The longest unused come first. Another thread may be at them too.
        for old in list(cache)[:-_MOST]:
            cache.pop(old, None)
    cache[key] = result
    return result

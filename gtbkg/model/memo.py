"""What was last worked out from a model, for a loop that asks again. It goes when the model does."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

Result = TypeVar("Result")
_MOST = 64
# Any: each key has a type of its own.
_KEPT: WeakKeyDictionary[object, dict[Hashable, Any]] = WeakKeyDictionary()


def remembered(model: object, key: Hashable, work: Callable[[], Result]) -> Result:
    """The result must not refer to the model itself, and must not be changed in place."""
    kept = _KEPT.setdefault(model, {})
    if (result := kept.pop(key, None)) is None:
        result = work()
        # The longest unused come first. Another thread may be at them too.
        for old in list(kept)[:-_MOST]:
            kept.pop(old, None)
    kept[key] = result
    return result

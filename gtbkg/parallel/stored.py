"""Results that are kept in a working folder, so that a long job can resume."""

import json
from collections.abc import Callable
from typing import TypeVar

from gtbkg.errors import Caught, held_warnings, pass_on
from gtbkg.files.outputs import Output, write_outputs

Result = TypeVar("Result")


def kept(
    path: str,
    work: Callable[[], Result],
    as_plain: Callable[[Result], dict],
    from_plain: Callable[[dict], Result],
) -> tuple[Result, bool]:
    """Return the result in the file `path` and True, or else do the `work`, store it, and give False.

    The file's name must hold the `content_key` of all the inputs. It has the JSON of `as_plain`, and the
    warnings, which are issued again. One that is damaged is made anew.
    """
    try:
        with open(path, encoding="utf-8") as file:
            stored = json.load(file)
        result = from_plain(stored["result"])
        caught = [Caught(*row) for row in stored["warnings"]]
        was_reused = True
    except (OSError, ValueError, KeyError, TypeError):
        with held_warnings() as caught:
            result = work()
        text = json.dumps({"result": as_plain(result), "warnings": caught})
        write_outputs({Output("workdir", path): text.encode()})
        was_reused = False
    pass_on(caught)
    return result, was_reused

"""The names of bursts and alerts, in the forms by which GCN files a circular."""

import re
from collections.abc import Callable

# Each way to write a name, and GCN's.
_FORMS: dict[str, Callable[..., str]] = {
    r"(?:BN|GRB)?[ _]?(\d{6})\.?(\d{3})": lambda day, part: f"GRB {day}.{part}",
    r"(?:GRB)?[ _]?(\d{6}) ?([A-Z])": lambda day, letter: f"GRB {day}{letter.upper()}",
    r"GRB[ _]?(\d{6})": lambda day: f"GRB {day}",
    r"(?:LIGO/Virgo(?:/KAGRA)? |LVK )?S(\d{6}[A-Z]+)": lambda rest: (
        f"LIGO/Virgo/KAGRA S{rest.lower()}"
    ),
    r"GW ?(\d{6}(?:_\d{6})?)": lambda rest: f"GW{rest}",
    r"(?:IceCube|IC)[-_ ]?(\d{6}[A-Z])": lambda rest: f"IceCube-{rest.upper()}",
    r"EP ?(\d{6}[A-Z])": lambda rest: f"EP{rest.lower()}",
    r"SB(\d{8})": lambda digits: f"sb{digits}",
}


def gcn_name(name: str) -> str | None:
    """Return an event's name as a circular's subject must begin, or None if it has no such form.

    Examples
    --------
    >>> gcn_name("bn130427324"), gcn_name("grb130427a"), gcn_name("S190425z")
    ('GRB 130427.324', 'GRB 130427A', 'LIGO/Virgo/KAGRA S190425z')
    """
    words = " ".join(name.split())
    for pattern, form in _FORMS.items():
        if match := re.fullmatch(pattern, words, re.IGNORECASE | re.ASCII):
            return form(*match.groups())
    return None

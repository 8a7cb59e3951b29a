"""What is known of optical satellites: how to tell them, and which bands are true colour."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple, TypeAlias

Triple: TypeAlias = tuple[int, int, int]  # red, green and blue, from 1
_FORWARD, _BACKWARD, _AFTER_COASTAL = (1, 2, 3), (3, 2, 1), (4, 3, 2)


class Mission(NamedTuple):
    name: str
    pattern: str  # of words in a file's name or tags
    stacks: Mapping[int, Triple]  # the places in a stack of so many unnamed bands
    numbers: Triple | None = None  # of the bands that it calls B1, B2 and so on


SENTINEL_2 = Mission(
    "Sentinel-2",
    r"sentinel ?2[a-d]?|s2[a-d]?|msil[12][ac]|t\d\d[a-z]{3}",
    {**dict.fromkeys((4, 6, 9, 10), _BACKWARD), **dict.fromkeys((12, 13), _AFTER_COASTAL)},
    _AFTER_COASTAL,
)
LANDSAT_OLI = Mission(
    "Landsat 8 or 9",
    r"landsat ?[89]|l[co]0?[89]\w*|l[89]|oli",
    {**dict.fromkeys((4, 6), _BACKWARD), **dict.fromkeys(range(7, 12), _AFTER_COASTAL)},
    _AFTER_COASTAL,
)
LANDSAT_TM = Mission(
    "Landsat 4 to 7",
    r"landsat ?[457]|l[te]0?[457]\w*|etm",
    dict.fromkeys(range(4, 10), _BACKWARD),
    _BACKWARD,
)
MISSIONS = (
    LANDSAT_OLI,
    LANDSAT_TM,
    Mission(
        "Planet",
        r"planet(scope)?|psscene\w*|analytic(ms)?|superdove|skysat|ssc\d+\w*|rapideye",
        {4: _BACKWARD, 5: _BACKWARD, 8: (6, 4, 2)},
    ),
    Mission(
        "WorldView",
        r"worldview ?\d?|wv0?[234]|geoeye ?1?|ge01|quickbird|qb02|ikonos|maxar|digitalglobe"
        r"|[ms][123][a-z]{2} (r\d+c\d+ )?\d{12}",
        {4: _BACKWARD, 8: (5, 3, 2)},
    ),
    Mission(
        "Pleiades",
        r"pl[eé]iades|phr ?1?[ab]?|pneo\d?|spot ?[67]",
        {4: _FORWARD, 6: _FORWARD},
        (2, 1, 0),
    ),
    Mission("NAIP", r"naip|m \d{7} [ns][ew]", {4: _FORWARD}),
    SENTINEL_2,  # last, as its short name turns up by chance
)


def words(text: str) -> str:
    """`text` in small letters, with one space between its words."""
    return " ".join(re.findall(r"[^\W_]+", text.lower()))


def mentions(pattern: str, text: str) -> bool:
    """Whether `pattern` matches whole words of `text`."""
    return bool(text) and re.search(rf"\b({pattern})\b", words(text)) is not None


def mission_in(text: str) -> Mission | None:
    return next((mission for mission in MISSIONS if mentions(mission.pattern, text)), None)


def band_number(name: str) -> int | None:
    """Of a band called B4, B04 or SR_B4. `Band 4` is only a place in a file."""
    found = re.search(r"\bb(\d\d?)\b", words(name))
    return int(found[1]) if found else None


def colour_numbers(names: Collection[str], mission: Mission | None) -> tuple[Triple, bool]:
    """The numbers of the red, green and blue among bands called `names`, and if that is sure."""
    if mission and mission.numbers:
        return mission.numbers, True
    numbers, text = {band_number(name) for name in names}, " ".join(names)
    if 0 in numbers:
        return (2, 1, 0), True
    if mentions("vcid|st b6", text) or ({1, 2, 3, 4, 5, 7} <= numbers and 6 not in numbers):
        return _BACKWARD, True
    if 1 not in numbers or mentions(r"b8a|b0\d|b9|b1[012]|sr b6", text):
        return _AFTER_COASTAL, True
    return (_AFTER_COASTAL if 4 in numbers else _BACKWARD), False

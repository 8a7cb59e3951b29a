"""When a scene was taken, from its tags or its name."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime, timedelta

ONE_PASS = timedelta(minutes=10)  # frames that are no further apart are of one acquisition

_KEYS = re.compile(
    r"acqui(red|sition)(_?(start_?)?(date|time)+)?|date_?acquired|(sensing|imaging)_?(time|date)"
    r"|(product|datatake)_\w*start(_time)?|time_coverage_start|(start_)?datetime|nitf_idatim"
    r"|exif_datetimeoriginal"
)
# A date, then a time of day, but not a second date.
_TIME = re.compile(
    r"(?<!\d)(19[6-9]\d|20[0-3]\d)([-_:./]?)(\d\d)\2(\d\d)"
    r"(?:(?!_(?:19|20)\d{6}(?!\d))"
    r"[T_ -]?(\d\d)[-:]?(\d\d)[-:]?(\d\d)(?:\.?\d+)?(Z|[+-]\d\d:\d\d)?|(?!\d))"
)
_MAXAR = re.compile(r"(?<![A-Z\d])\d\d[A-Z]{3}\d{8}(?=[-_])")


def acquired(name: str, tags: Mapping[str, str]) -> str | None:
    """In ISO 8601: a date, with a time if that is known. Only a stated zone is turned to UTC.

    A TIFF's own DateTime comes last, since it is often when the file was written.
    """
    stated = (text for key, text in tags.items() if _KEYS.fullmatch(key.lower()))
    texts = *stated, name, tags.get("TIFFTAG_DATETIME", "")
    return next((time for text in texts for time in _times_in(text)), None)


def acquisitions(times: Iterable[str | None]) -> dict[str, str]:
    """For each of `times`, the first that is of its acquisition."""
    firsts: dict[str, str] = {}
    last = ""
    for time in sorted(set(filter(None, times))):
        timed = "T" in time and "T" in last
        near = timed and _moment(time) - _moment(last) <= ONE_PASS
        firsts[time], last = firsts[last] if near else time, time
    return firsts


def _moment(time: str) -> datetime:
    return datetime.fromisoformat(time.removesuffix("Z"))


def _times_in(text: str) -> Iterator[str]:
    for found in _MAXAR.finditer(text):
        with suppress(ValueError):
            yield datetime.strptime(found[0], "%y%b%d%H%M%S").isoformat()
    for year, _, month, day, *clock, zone in _TIME.findall(text):
        with suppress(ValueError):
            date = datetime.fromisoformat(f"{year}-{month}-{day}").date()
            with suppress(ValueError):
                stamp = f"{date}T{':'.join(clock)}{zone.replace('Z', '')}"
                moment = datetime.fromisoformat(stamp)
                moment = moment.replace(tzinfo=None) - (moment.utcoffset() or timedelta())
                yield moment.isoformat() + "Z" * bool(zone)
            yield date.isoformat()

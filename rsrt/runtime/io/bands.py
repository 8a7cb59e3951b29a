"""Which of a raster's bands make the picture."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from rsrt.runtime.io.missions import (
    SENTINEL_2,
    Mission,
    band_number,
    colour_numbers,
    mentions,
    words,
)
from rsrt.utils.errors import SceneError, UsageError

COLOURS = ("red", "green", "blue")
POLARISATIONS = ("vv", "hh", "vh", "hv")  # the stronger first
_NANOMETRES = (655, 555, 480)  # of the colours; a band may lie 45 nm off
_ALPHA = "alpha|data ?mask|valid(ity)?"
_NO_PICTURE = (
    r"\w*(angle|mask)|inc(idence)?|lia|ratio|diff(erence)?|qa\w*|quality|scl|msk|udm2?|clouds?"
    r"|dem|elevation|layover|shadow|phase|nd[a-z]i|rvi|aot|wvp"
)
_OPTICAL = r"red|green|blue|nir\w*|swir\w*|infrared|pan(chromatic)?|coastal|b\d\d?|b8a"
ADVICE = "choose with --bands 3,2,1 (red, green, blue) or --bands 1"


class Band(NamedTuple):
    """What a file says of one band."""

    name: str = ""
    colour: str = ""  # its tag, which writers set to RGB and alpha by default
    nanometres: float | None = None

    @property
    def polarisation(self) -> str | None:
        """None for a ratio of two as well."""
        found = set(re.findall(r"(?<![a-z])[hv]{2}(?![a-z])", self.name.lower()))
        return found.pop() if len(found) == 1 and self.is_picture else None

    @property
    def is_picture(self) -> bool:
        return not mentions(f"{_ALPHA}|{_NO_PICTURE}", self.name)

    @property
    def is_optical(self) -> bool:
        """`b1` and `b2` are what some tools call any bands."""
        named = mentions(_OPTICAL, self.name) and self.name not in ("b1", "b2", "b3")
        named = named or self.name in ("R", "G", "B", "N")
        return named or self.nanometres is not None

    @property
    def named_colour(self) -> str | None:
        name = words(self.name)
        if mentions("edge|re|infra|near|deep|coastal|green i", name):
            return None
        return next((c for c in COLOURS if c in name.split() or name == c[0]), None)


class Choice(NamedTuple):
    """Bands count from 0."""

    shown: list[int]
    alpha: int | None = None
    doubt: str | None = None  # a warning, where it is a guess


def check_bands(bands: Sequence[int] | None) -> None:
    if bands is not None and (len(bands) not in (1, 2, 3) or min(bands) < 1):
        raise UsageError("--bands takes one band, two polarisations, or red, green and blue: 3,2,1")


def choose_bands(
    bands: Sequence[Band],
    wanted: Sequence[int] | None,
    mission: Mission | None = None,
    eight_bits: bool = False,
) -> Choice:
    """By the user's word, else by names, wavelengths, tags, the mission's habit and the count."""
    alpha = _alpha(bands, mission)
    if wanted is not None:
        if max(wanted) > len(bands):
            raise SceneError(f"--bands asks for band {max(wanted)}, but there are {len(bands)}")
        return Choice([band - 1 for band in wanted], None if (alpha or 0) + 1 in wanted else alpha)
    others = {n: band for n, band in enumerate(bands) if n != alpha}
    pictures = {n: band for n, band in others.items() if band.is_picture} or others
    for rule in (_polarised, _named, _by_wavelength, _numbered, _tagged):
        if choice := rule(pictures, mission):
            return choice._replace(alpha=alpha)
    return _by_count(pictures, mission, eight_bits)._replace(alpha=alpha)


def _alpha(bands: Sequence[Band], mission: Mission | None) -> int | None:
    for n, band in enumerate(bands):
        infrared = band.is_optical or (mission is not None and mission.name == "NAIP")
        tagged = band.colour == "alpha" and band.is_picture and not band.polarisation
        if n and (mentions(_ALPHA, band.name) or (tagged and not infrared)):
            return n
    return None


def _polarised(bands: dict[int, Band], mission: Mission | None) -> Choice | None:
    polarised = {n: band for n, band in bands.items() if band.polarisation}
    parts = [n for n, band in polarised.items() if mentions("i|q|real|imag(inary)?", band.name)]
    if len(parts) >= 2:
        return Choice(parts[:2])
    first = {band.polarisation: n for n, band in reversed(polarised.items())}
    return Choice(sorted(first[name] for name in polarisations(first))) if first else None


def polarisations(present: Collection[str | None]) -> list[str]:
    """Those to add up: of more than two, a like and a crossed one."""
    known = [name for name in POLARISATIONS if name in present]
    return known if len(known) <= 2 else [known[0], known[-1]]


def _named(bands: dict[int, Band], mission: Mission | None) -> Choice | None:
    return _sequential({n: band.named_colour for n, band in bands.items()}, COLOURS)


def _tagged(bands: dict[int, Band], mission: Mission | None) -> Choice | None:
    return _sequential({n: band.colour for n, band in bands.items()}, COLOURS)


def _by_wavelength(bands: dict[int, Band], mission: Mission | None) -> Choice | None:
    known = {n: band.nanometres for n, band in bands.items() if band.nanometres}
    shown = []
    for ideal in _NANOMETRES:
        near = [(abs(length - ideal), n) for n, length in known.items() if abs(length - ideal) < 45]
        shown += [min(near)[1]] if near else []
    return Choice(shown) if len(shown) == 3 else None


def _numbered(bands: dict[int, Band], mission: Mission | None) -> Choice | None:
    numbers = {n: band_number(band.name) for n, band in bands.items()}
    wanted, sure = colour_numbers([band.name for band in bands.values()], mission)
    choice = _sequential(numbers, wanted)
    if _only_places(bands) and (
        all(band.name.islower() for band in bands.values())
        or not (sure or (len(bands) >= 7 and mission is None))
    ):
        return None
    if sure or not choice:
        return choice
    return choice._replace(doubt=guess_at([f"B{number}" for number in wanted]))


def _only_places(bands: dict[int, Band]) -> bool:
    """Whether their numbers, if they have any, may merely count them."""
    return all(band_number(band.name) in (None, n + 1) for n, band in bands.items())


def _sequential(labels: Mapping[int, object], wanted: Sequence[object]) -> Choice | None:
    first = {label: n for n, label in reversed(list(labels.items()))}
    return Choice([first[label] for label in wanted]) if set(wanted) <= set(first) else None


def _by_count(bands: dict[int, Band], mission: Mission | None, eight_bits: bool) -> Choice:
    places = list(bands)
    if len(places) == 2 and any(band.is_optical for band in bands.values()):
        return Choice(places[:1])  # two would be taken for polarisations
    if len(places) <= 3:
        return Choice(places)
    if mission and len(places) in mission.stacks and _only_places(bands):
        return Choice([places[n - 1] for n in mission.stacks[len(places)]])
    usual = {13: SENTINEL_2.stacks[13], 4: (1, 2, 3) if eight_bits else None}.get(len(places))
    if usual is None:
        raise SceneError(f"it has {len(places)} bands and no colour tags; {ADVICE}")
    shown = [places[n - 1] for n in usual]
    return Choice(shown, doubt=guess_at([f"band {n + 1}" for n in shown]))


def guess_at(names: Sequence[str]) -> str:
    return f"{', '.join(names)} were taken for red, green and blue; if they are not, set --bands"

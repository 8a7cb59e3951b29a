"""What a file's name and metadata say of the sensor and its bands."""

from contextlib import suppress
from typing import NamedTuple

from rsrt.runtime.io import gdal
from rsrt.runtime.io.acquisition import acquired
from rsrt.runtime.io.bands import Band
from rsrt.runtime.io.missions import Mission, mission_in

# Of tags that may name the sensor. Others hold text such as a history, which names anything.
_KEYS = ("description", "software", "copyright", "icat", "isorce", "satellite", "spacecraft",
         "platform", "mission", "sensor", "instrument", "product", "polari")  # fmt: skip


class Description(NamedTuple):
    name: str  # of the file
    tags: str  # the text of those that may name the sensor
    bands: tuple[Band, ...] = ()
    units: tuple[str, ...] = ()  # of each band
    acquired: str | None = None  # in ISO 8601

    @property
    def mission(self) -> Mission | None:
        return mission_in(self.tags) or mission_in(self.name)


def describe(name: str, dataset: gdal.Dataset) -> Description:
    tags = dataset.tags() | dataset.tags(ns="IMAGERY") | dataset.tags(ns="ENVI")
    if dataset.driver == "ENVI":
        tags.pop("description", None)  # the path that it was first written to
    about = [text for key, text in tags.items() if any(part in key.lower() for part in _KEYS)]
    bands, units = [], []
    for index, text, colour, unit in zip(
        dataset.indexes, dataset.descriptions, dataset.colorinterp, dataset.units, strict=True
    ):
        own = dataset.tags(index) | dataset.tags(index, ns="IMAGERY")
        own = {key.lower(): value for key, value in own.items()}
        labels = (own.get(key) for key in ("bandname", "band_name", "long_name", "polarization"))
        label = text or next(filter(None, labels), "")
        bands.append(Band(label.strip(), colour.name, _nanometres(own)))
        units.append(unit or own.get("units", own.get("unit", "")))
    time = acquired(name, tags | dataset.tags(ns="EXIF"))
    return Description(name, " ; ".join(about), tuple(bands), tuple(units), time)


def _nanometres(tags: dict[str, str]) -> float | None:
    for key in ("central_wavelength_um", "wavelength", "nitf_isubcat"):
        with suppress(KeyError, ValueError):
            length = float(tags[key])
            length *= 1000 if length < 20 else 1
            if 300 < length < 2600:
                return length
    return None

"""KML 2.2. There are no descriptions, since viewers render those as HTML."""

import re
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from rsrt.runtime.io.georeference import WGS84
from rsrt.runtime.io.vectors import Layer
from rsrt.runtime.results.writers.geojson import rings_of
from rsrt.runtime.results.writers.layer import layer_of
from rsrt.runtime.results.writers.report import Report

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def to_kml(report: Report) -> bytes:
    return layer_to_kml(layer_of([report], in_degrees=True))


def layer_to_kml(layer: Layer) -> bytes:
    scenes = layer.scenes
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _add(document, "name", scenes[0]["scene"] if len(scenes) == 1 else layer.name)
    style = SubElement(document, "Style", id="box")
    _add(style, "LineStyle/color", "ff00d5ff")
    _add(style, "PolyStyle/fill", "0")
    about = SubElement(document, "ExtendedData")
    sought = dict.fromkeys(name for own in scenes for name in own["sought"])
    failed = [own["scene"] for own in layer.about.get("failed", ())]
    for key, names in {"sought": sought, "failed": failed}.items():
        if names:
            _add(SubElement(about, "Data", name=key), "value", ", ".join(names))
    folder = SubElement(document, "Folder")
    _add(folder, "name", layer.name)
    for feature in layer.to_crs(WGS84).features:
        found, rings = feature.properties, rings_of(feature)
        placemark = SubElement(folder, "Placemark")
        _add(placemark, "name", found["label"])
        _add(placemark, "styleUrl", "#box")
        data = SubElement(placemark, "ExtendedData")
        for key, value in found.items():
            if key not in ("box", "corners", "scene_id") and value is not None:
                _add(SubElement(data, "Data", name=key), "value", str(value))
        shape = SubElement(placemark, "MultiGeometry") if len(rings) > 1 else placemark
        for ring in rings:
            coordinates = " ".join(f"{x:.8f},{y:.8f}" for x, y in ring)
            _add(shape, "Polygon/outerBoundaryIs/LinearRing/coordinates", coordinates)
    indent(root)
    return tostring(root, "utf-8", xml_declaration=True) + b"\n"


def _add(parent: Element, path: str, text: str) -> None:
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    parent.text = _NOT_XML.sub("\ufffd", text)

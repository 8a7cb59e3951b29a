"""KML 2.2. There are no descriptions, since viewers render those as HTML."""

import re
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from rsrt.runtime.results.writers.footprints import footprints
from rsrt.runtime.results.writers.report import Report

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def to_kml(report: Report) -> bytes:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _add(document, "name", report.source.name)
    style = SubElement(document, "Style", id="box")
    _add(style, "LineStyle/color", "ff00d5ff")
    _add(style, "PolyStyle/fill", "0")
    about = SubElement(document, "ExtendedData")
    _add(SubElement(about, "Data", name="sought"), "value", ", ".join(report.content["sought"]))
    folder = SubElement(document, "Folder")
    _add(folder, "name", "detections")
    for found, rings in zip(report.detections, footprints(report), strict=True):
        placemark = SubElement(folder, "Placemark")
        _add(placemark, "name", found["label"])
        _add(placemark, "styleUrl", "#box")
        data = SubElement(placemark, "ExtendedData")
        for key, value in found.items():
            if key not in ("box", "corners") and value is not None:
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

"""rsrt models"""

import json
from dataclasses import asdict

from rsrt.cli import options
from rsrt.cli.console import show, show_table


def models(as_json: options.AsJson = False) -> None:
    """List the bundled models."""
    from rsrt.runtime.bundles.catalog import MODELS, bundled_names, find_bundle

    bundles = [find_bundle(name) for name in bundled_names()]
    if as_json:
        print(
            json.dumps(
                [{**asdict(b.spec), "card": b.card, "checksum": b.checksum} for b in bundles]
            )
        )
        return
    rows = [("name", "finds", "imagery", "works at", "AP50 on val")]
    for bundle in bundles:
        spec, figures = bundle.spec, bundle.card.get("val")
        span = ", {:g} to {:g} m".format(*spec.gsd_range) if spec.gsd_range else ""
        works_at = f"{spec.gsd:g} m" if spec.gsd else "any"
        ap = f"{figures['ap']:.3f} ({figures['objects']} objects)" if figures else "-"
        rows.append((spec.name, ", ".join(spec.classes), spec.sensor + span, works_at, ap))
    show_table(rows)
    show(f"The weights are for research and evaluation. Cards: {MODELS / 'NAME.md'}")

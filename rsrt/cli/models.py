"""rsrt models"""

import json
from dataclasses import asdict

from rsrt.cli import options
from rsrt.cli.console import show, show_table


def models(as_json: options.AsJson = False) -> None:
    """List the bundled models."""
    from rsrt.runtime.bundles.catalog import MODELS, bundled_names, find_bundle, headlines

    bundles, figures = {name: find_bundle(name) for name in bundled_names()}, headlines()
    if as_json:
        listing = [
            asdict(b.spec) | {"card": b.card, "checksum": b.checksum, "headline": figures.get(name)}
            for name, b in bundles.items()
        ]
        print(json.dumps(listing))
        return
    rows = [("name", "finds", "imagery", "AP", "on the hardest validation images")]
    for name, bundle in bundles.items():
        spec, own = bundle.spec, figures.get(name)
        span = ", {:g} to {:g} m".format(*spec.gsd_range) if spec.gsd_range else ""
        ap, on = (f"{own['ap']:.3f}", own["on"]) if own else ("-", "")
        rows.append((name, ", ".join(spec.classes), spec.sensor + span, ap, on))
    show_table(rows)
    show(f"The weights are for research and evaluation. Cards: {MODELS / 'NAME.md'}")

"""Each bundled graph with its plugin nodes on the GPU, and the rest on the CPU."""

from collections import Counter, defaultdict
from functools import partial

import numpy as np
from graph_cuts import cut_engine, fault_of

from gpu_check import attempt
from gpu_check.device import run_on_gpu, time_on_gpu
from rsrt.runtime.bundles.catalog import bundled_names, find_bundle
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.diagnostics.synthetic.airport import render_scene
from rsrt.runtime.diagnostics.synthetic.probes import (
    render_apron,
    render_port,
    render_sea,
    render_street,
)

SCENES = {
    "aircraft": render_apron,
    "hemcnn": render_scene,
    "mabn": render_sea,
    "mainside": render_street,
    "ships": render_port,
    "tanks": render_port,
}
RUNS = 9


def networks():
    return [bundle for bundle in map(find_bundle, bundled_names()) if bundle.roles]


def busy_tile(spec):
    """A drawn scene of the model's objects, repeated to fill a tile."""
    scene = SCENES[spec.name]()[0][..., : spec.bands]
    return np.pad(scene, [(0, spec.tile), (0, spec.tile), (0, 0)], "wrap")[: spec.tile, : spec.tile]


def against_standard_graphs():
    return [attempt("graph", own.spec.name, partial(_compare, own)) for own in networks()]


def _compare(bundle):
    """The two graphs are quantised differently, so they are held to the probe of a new plan."""
    for role in bundle.roles:
        fault = fault_of(bundle.graph(role), run_on_gpu)
        assert fault is None, f"{role}: {fault}"
    tile, least = busy_tile(bundle.spec), bundle.spec.min_score
    models = _on_gpu(bundle, run_on_gpu), Model.open(bundle, "ort", 2)
    ours, theirs = ((model.detect(tile, True).scores > least).sum() for model in models)
    assert abs(ours - theirs) <= 0.1 * theirs, f"{ours} objects against {theirs}"
    return f"passes the probe; {ours} objects in a drawn tile, and {theirs} by the standard graph"


def _on_gpu(bundle, kernels):
    return Model(bundle, lambda role: cut_engine(bundle.graph(role), kernels))


def kernel_times():
    """On what each plugin node is given when its model searches a busy tile."""
    rows = []
    for bundle in networks():
        calls = defaultdict(list)

        def recorded(operator, inputs, fields, calls=calls):
            calls[operator].append((inputs, fields))
            return run_on_gpu(operator, inputs, fields)

        _on_gpu(bundle, recorded).detect(busy_tile(bundle.spec), True)
        rows += [
            attempt("kernels", f"{bundle.spec.name} {operator}", partial(_timed, operator, own))
            for operator, own in calls.items()
        ]
    return rows


def _timed(operator, calls):
    times = sum((time_on_gpu(operator, *call, RUNS) for call in calls), Counter())
    each = ", ".join(f"{kernel} {own:.0f}" for kernel, own in times.items())
    return f"{times.total():.0f} us in {len(calls)} node{'s' * (len(calls) > 1)}: {each}"

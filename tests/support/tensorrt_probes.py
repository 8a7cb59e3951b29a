"""Checks that load NVIDIA's real libraries. Each runs as a process, since those may abort.

python tensorrt_probes.py plugins MODULE
python tensorrt_probes.py refusals MODULE
python tensorrt_probes.py build GRAPH.onnx...
"""

import gc
import importlib
import sys
import weakref
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from rsrt.engines.operators import OPERATORS
from rsrt.engines.trt import plugins
from rsrt.engines.trt.build import build_plan
from rsrt.engines.trt.callbacks import checked_callbacks
from rsrt.utils.errors import EngineError

FIELDS = {"width": 608, "height": 600, "candidates": 1000, "limit": 96, "iou": 0.7,
          "min_score": 0.02, "size": 6, "scale": 0.125, "samples": 2, "split": 32.0}  # fmt: skip
SIGNATURES = {  # input types and shapes, then output types
    "RsrtProposals": ("FLOAT FLOAT FLOAT", [(900,), (900, 4), (900, 4)], "FLOAT INT32 FLOAT"),
    "RsrtRoiPool": ("HALF FLOAT", [(1, 8, 9, 9), (96, 4)], "HALF"),
    "RsrtRoiAlign": ("HALF HALF FLOAT", [(1, 8, 8, 8), (1, 8, 4, 4), (96, 4)], "HALF"),
    "RsrtClassNms": (
        "FLOAT FLOAT INT32",
        [(96, 4), (96, 2), (1,)],
        "FLOAT FLOAT INT32 INT32 FLOAT",
    ),
    "RsrtTopK": ("FLOAT", [(900,)], "INT32 FLOAT FLOAT"),
    "RsrtNms": ("FLOAT FLOAT", [(96, 4), (96,)], "INT32 FLOAT FLOAT"),
    "RsrtRotatedNms": ("FLOAT FLOAT", [(96, 5), (96,)], "INT32 FLOAT FLOAT"),
    "RsrtChips": ("FLOAT FLOAT", [(1, 64, 64, 3), (96, 5)], "FLOAT"),
}


def check_plugins(module):
    trt = importlib.import_module(module)
    assert plugins.register_plugins(trt) is plugins.register_plugins(trt)
    bound, launched = [], []
    plugins.shared_gpu = lambda: SimpleNamespace(
        bind=lambda *call: bound.append(call) or call,
        launch=lambda launches, stream: launched.append((*launches, stream)),
    )
    for name, operator in OPERATORS.items():
        creator = trt.get_plugin_registry().get_creator(name, "1", "")
        assert [field.name for field in creator.field_names] == list(operator.fields)
        # As the newer parsers pass them: integers of 64 bits.
        kinds = {
            int: (np.int64, trt.PluginFieldType.INT64),
            float: (np.float32, trt.PluginFieldType.FLOAT32),
        }
        arrays = {
            key: np.array([FIELDS[key]], kinds[kind][0]) for key, kind in operator.fields.items()
        }
        given = [
            trt.PluginField(key, arrays[key], kinds[kind][1])
            for key, kind in operator.fields.items()
        ]
        built = creator.create_plugin(
            "a node", trt.PluginFieldCollection(given), trt.TensorRTPhase.BUILD
        )
        cloned = built.clone()
        stored = cloned.attach_to_context(None)
        plugin = creator.create_plugin(
            name, stored.get_fields_to_serialize(), trt.TensorRTPhase.RUNTIME
        )
        # Any other type would be converted to a temporary, which only some threads can do.
        assert type(stored.get_fields_to_serialize()) is trt.PluginFieldCollection_
        assert plugin.fields == {key: array.item() for key, array in arrays.items()}, plugin.fields
        assert (plugin.plugin_name, plugin.plugin_version) == (name, "1")

        given_types, shapes, wanted = SIGNATURES[name]
        types = [getattr(trt.DataType, word) for word in given_types.split()]
        assert [kind.name for kind in plugin.get_output_data_types(types)] == wanted.split()
        assert plugin.num_outputs == len(wanted.split())
        descs = [
            SimpleNamespace(type=t, dims=trt.Dims(s)) for t, s in zip(types, shapes, strict=True)
        ]
        room = plugin.get_workspace_size([SimpleNamespace(desc=d, max=d.dims) for d in descs], [])
        bound.clear()
        for workspace in (8192, 4096, 8192, 4096):
            plugin.enqueue(descs, [], [1] * len(descs), [2] * plugin.num_outputs, workspace, 7)
        assert len(bound) == 2  # arguments are packed once for each place of the buffers
        plan, addresses, stream = launched.pop()
        starts = addresses[len(plan.tensors) :]
        assert stream == 7 and starts[-1] == 4096 + room
        assert (np.diff(starts) >= plan.scratch).all() and not np.any(np.array(starts) % 256)
        print(name, end=" ")

        if hasattr(trt, "TensorFormat"):  # the lean runtime has none
            types += plugin.get_output_data_types(types)
            for position in range(len(types)):
                for kind in (types[position], trt.DataType.INT8):
                    offer = [*types[:position], kind]
                    slots = [
                        SimpleNamespace(
                            desc=SimpleNamespace(type=t, format=trt.TensorFormat.LINEAR)
                        )
                        for t in offer
                    ]
                    assert plugin.supports_format_combination(position, slots, len(descs)) == (
                        kind == types[position]
                    )


def check_refusals(module):
    """Plugins that fail to be made, or that nobody keeps, leave the heap sound."""
    trt = importlib.import_module(module)
    plugins.register_plugins(trt)
    creator = trt.get_plugin_registry().get_creator("RsrtRoiPool", "1", "")
    for _ in range(200):
        with suppress(KeyError):
            creator.create_plugin("no fields", [], trt.TensorRTPhase.BUILD)
        plugin = creator.create_plugin("dropped", creator.field_names, trt.TensorRTPhase.BUILD)
    dropped = weakref.ref(plugin.clone())
    gc.collect()
    assert dropped()  # only TensorRT may destroy one: 10.3 crashes in the loop if Python does

    # As the builder goes on after a callback's exception.
    descs = [SimpleNamespace(type=trt.DataType.FLOAT, dims=s) for s in ((1, 8, 9, 9), (96, 4))]
    plugins.shared_gpu = lambda: print("launched")
    try:
        with checked_callbacks():
            with suppress(Exception):
                plugin.get_workspace_size(descs, [])
            with suppress(Exception):
                plugin.enqueue(descs, [], [1, 1], [2], 0, 7)
    except EngineError as error:
        print(error)


def check_builds(*paths):
    trt = importlib.import_module("tensorrt_rtx_bindings")
    for path in paths:
        print(Path(path).stem, len(build_plan(trt, Path(path).read_bytes())), flush=True)


if __name__ == "__main__":
    checks = {"plugins": check_plugins, "refusals": check_refusals, "build": check_builds}
    checks[sys.argv[1]](*sys.argv[2:])

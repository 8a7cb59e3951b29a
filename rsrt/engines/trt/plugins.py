"""rsrt's operators as TensorRT IPluginV3 plugins.

Their base classes belong to whichever TensorRT module is in use, so they are defined on
registration.
"""

import ctypes
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from rsrt.engines.operators import OPERATORS, POOLING, VERSION, TensorSpec
from rsrt.engines.trt.callbacks import any_failed, callback
from rsrt.engines.trt.cuda import BoundLaunch, shared_gpu
from rsrt.engines.trt.launches import aligned_offsets, plan_launches
from rsrt.utils.errors import EngineError

_DTYPES = {
    "FLOAT": "float32",
    "HALF": "float16",
    "INT32": "int32",
    "UINT8": "uint8",
    "INT64": "int64",
}
_NAMES = {dtype: name for name, dtype in _DTYPES.items()}
_FIELD_TYPES = {int: ("INT32", np.int32), float: ("FLOAT32", np.float32)}


def dtype_of(data_type: Any) -> str:
    """NumPy's name for a TensorRT data type."""
    return _DTYPES.get(data_type.name, data_type.name.lower())


def accepts(operator: str, fields: Mapping[str, Any], dtypes: Sequence[str], inputs: int) -> bool:
    """Whether the last of `dtypes`, of the inputs and then the outputs, suits those before it."""
    position = len(dtypes) - 1
    if position >= inputs:
        return (
            dtypes[position] == _output_dtypes(operator, fields, dtypes[:inputs])[position - inputs]
        )
    if operator in POOLING and position < inputs - 1:  # feature maps, all of one type
        return dtypes[position] == dtypes[0] and dtypes[0] in ("float32", "float16")
    return dtypes[position] == (
        "int32" if (operator, position) == ("RsrtClassNms", 2) else "float32"
    )


def _output_dtypes(operator: str, fields: Mapping[str, Any], dtypes: Sequence[str]) -> list[str]:
    specs = [TensorSpec(dtype, (0, 0)) for dtype in dtypes]
    return [spec.dtype for spec in OPERATORS[operator].outputs(specs, fields)]


@cache
def register_plugins(trt: Any) -> list[Any]:
    """Register a creator for each operator, once. The cache also keeps them alive, as it must."""
    plugin = _plugin_class(trt)

    class Creator(trt.IPluginCreatorV3One):  # type: ignore[misc]
        def __init__(self, operator: str) -> None:
            trt.IPluginCreatorV3One.__init__(self)
            self.name, self.plugin_version, self.plugin_namespace = operator, VERSION, ""
            self.declared = _Fields(trt, operator, dict.fromkeys(OPERATORS[operator].fields, 0))
            self.field_names = self.declared.collection

        @callback
        def create_plugin(self, name: str, collection: Any, phase: Any) -> Any:
            # `name` is the node's. The parser gives integers as 32 or 64 bits, by version.
            return plugin(
                self.name, {field.name: np.asarray(field.data).item() for field in collection}
            )

    creators = [Creator(operator) for operator in OPERATORS]
    for creator in creators:
        if not trt.get_plugin_registry().register_creator(creator, ""):
            raise EngineError(f"TensorRT refused to register the plugin {creator.name}")
    return creators


class _Fields:
    """A PluginFieldCollection, and all that it points into.

    TensorRT neither converts nor copies: a field borrows its array, and a collection borrows the
    names inside the fields that it was made from.
    """

    def __init__(self, trt: Any, operator: str, values: Mapping[str, Any]) -> None:
        self._arrays, self._fields = [], []
        for name, kind in OPERATORS[operator].fields.items():
            field_type, dtype = _FIELD_TYPES[kind]
            self._arrays.append(np.array([values[name]], dtype))
            self._fields.append(
                trt.PluginField(name, self._arrays[-1], getattr(trt.PluginFieldType, field_type))
            )
        # The class without the underscore is only a list. It would be converted to a temporary,
        # which is gone before TensorRT reads it.
        self._list = trt.PluginFieldCollection(self._fields)
        self.collection = trt.PluginFieldCollection_(self._list)


def _plugin_class(trt: Any) -> Callable[[str, Mapping[str, Any]], Any]:
    bases = (trt.IPluginV3, trt.IPluginV3OneCore, trt.IPluginV3OneBuild, trt.IPluginV3OneRuntime)

    class Plugin(*bases):  # type: ignore[misc]
        def __init__(self, operator: str, fields: Mapping[str, Any]) -> None:
            # The binding's destructor drops a reference that it does not own. This one is for it.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(self))
            for base in bases:
                base.__init__(self)
            self.plugin_name, self.plugin_version, self.plugin_namespace = operator, VERSION, ""
            self.operator, self.fields = operator, dict(fields)
            self.num_outputs = len(_output_dtypes(operator, fields, ["float32"] * 2))
            self.serialised = _Fields(trt, operator, fields)
            # By the addresses that they are bound to, which differ for each tile of a batch.
            self.launches: dict[tuple[int, ...], list[BoundLaunch]] = {}

        @callback
        def get_capability_interface(self, kind: Any) -> Any:
            return self

        @callback
        def clone(self) -> Any:
            return Plugin(self.operator, self.fields)

        @callback
        def attach_to_context(self, context: Any) -> Any:
            return self.clone()

        @callback
        def get_fields_to_serialize(self) -> Any:
            return self.serialised.collection

        @callback
        def get_output_data_types(self, input_types: Sequence[Any]) -> list[Any]:
            dtypes = _output_dtypes(self.operator, self.fields, [dtype_of(t) for t in input_types])
            return [getattr(trt.DataType, _NAMES[dtype]) for dtype in dtypes]

        @callback
        def get_output_shapes(
            self, inputs: Sequence[Any], shape_inputs: Any, builder: Any
        ) -> list[Any]:
            specs = [TensorSpec("", [dims[n] for n in range(len(dims))]) for dims in inputs]
            shapes = []
            for _, shape in OPERATORS[self.operator].outputs(specs, self.fields):
                shapes.append(trt.DimsExprs(len(shape)))
                for axis, length in enumerate(shape):
                    shapes[-1][axis] = (
                        builder.constant(length) if isinstance(length, int) else length
                    )
            return shapes

        @callback
        def supports_format_combination(
            self, position: int, in_out: Sequence[Any], inputs: int
        ) -> bool:
            dtypes = [
                dtype_of(in_out[n].desc.type) for n in range(position + 1)
            ]  # the rest are unset
            linear = in_out[position].desc.format == trt.TensorFormat.LINEAR
            return linear and accepts(self.operator, self.fields, dtypes, inputs)

        @callback
        def configure_plugin(self, inputs: Any, outputs: Any) -> None:
            self.launches = {}

        @callback
        def on_shape_change(self, inputs: Any, outputs: Any) -> None:
            self.launches = {}

        @callback
        def set_tactic(self, tactic: int) -> None:
            """There is only the default one."""

        @callback
        def get_workspace_size(self, inputs: Sequence[Any], outputs: Any) -> int:
            specs = [TensorSpec(dtype_of(tensor.desc.type), list(tensor.max)) for tensor in inputs]
            return aligned_offsets(plan_launches(self.operator, specs, self.fields).scratch)[-1]

        @callback
        def enqueue(
            self,
            input_desc: Sequence[Any],
            output_desc: Any,
            inputs: Sequence[int],
            outputs: Sequence[int],
            workspace: int,
            stream: int,
        ) -> None:
            if any_failed():  # the builder times kernels even after the workspace came out as 0
                raise EngineError("another callback has failed")
            gpu, addresses = shared_gpu(), (*inputs, *outputs, workspace)
            if addresses not in self.launches:
                specs = [TensorSpec(dtype_of(desc.type), list(desc.dims)) for desc in input_desc]
                plan = plan_launches(self.operator, specs, self.fields)
                scratch = [workspace + offset for offset in aligned_offsets(plan.scratch)]
                self.launches[addresses] = gpu.bind(plan, [*inputs, *outputs, *scratch])
            gpu.launch(self.launches[addresses], stream)

    return Plugin

"""Writing an ONNX graph as array code: `graph.Exp(2 * x[:, 2:])` adds three nodes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper, shape_inference

from rsrt.engines.operators import TensorSpec
from rsrt.graphs.editing import replace_nodes
from rsrt.utils.arrays import Array

OPSET = 18
IR_VERSION = 8  # the oldest that has the opset, for the sake of JetPack's parsers
_END = np.iinfo(np.int64).max


def _binary(operator: str, reflected: bool = False) -> Callable[["Tensor", Any], "Tensor"]:
    def method(self: "Tensor", other: Any) -> "Tensor":
        operands = [self, other if isinstance(other, Tensor) else np.asarray(other, self.dtype)]
        return self.graph.node(operator, *operands[:: -1 if reflected else 1])

    return method


@dataclass(frozen=True, eq=False)
class Tensor:
    graph: "Builder"
    name: str
    dtype: str  # NumPy's name for it
    shape: Any  # a tuple, with None for a side that follows the data; None if its rank is unknown

    __add__, __radd__ = _binary("Add"), _binary("Add", reflected=True)
    __sub__, __rsub__ = _binary("Sub"), _binary("Sub", reflected=True)
    __mul__, __rmul__ = _binary("Mul"), _binary("Mul", reflected=True)
    __truediv__, __rtruediv__ = _binary("Div"), _binary("Div", reflected=True)
    __lt__, __le__ = _binary("Less"), _binary("LessOrEqual")
    __gt__, __ge__ = _binary("Greater"), _binary("GreaterOrEqual")
    __and__, __or__ = _binary("And"), _binary("Or")
    __pow__, __mod__, __matmul__ = _binary("Pow"), _binary("Mod"), _binary("MatMul")
    equals, minimum, maximum = _binary("Equal"), _binary("Min"), _binary("Max")

    def __invert__(self) -> "Tensor":
        return self.graph.Not(self)

    def __abs__(self) -> "Tensor":
        return self.graph.Abs(self)

    def __getitem__(self, index: Any) -> "Tensor":
        """As in NumPy, for slices, None, integers, and one Tensor of indices."""
        graph, result, axis = self.graph, self, 0
        for own in index if isinstance(index, tuple) else [index]:
            if own is None:
                result = graph.Unsqueeze(result, [axis])
            elif not isinstance(own, slice):
                result = graph.Gather(result, own, axis=axis)
            elif own.start is not None or own.stop is not None:
                result = result._sliced(own, axis)
            axis += not isinstance(own, int)
        return result

    def _sliced(self, span: slice, axis: int) -> "Tensor":
        ends = 0 if span.start is None else span.start, _END if span.stop is None else span.stop
        bounds = (end if isinstance(end, Tensor) else [end] for end in ends)
        part, shape = self.graph.Slice(self, *bounds, [axis]), list(self.shape)
        shape[axis] = part.shape[axis]  # if the ends follow the data, ONNX forgets the other sides
        return self.graph.tensor(part.dtype, shape, part.name)

    def astype(self, dtype: str) -> "Tensor":
        return self if dtype == self.dtype else self.graph.Cast(self, to=_element_type(dtype))

    def reshape(self, *shape: int) -> "Tensor":
        return self.graph.Reshape(self, list(shape))

    def transpose(self, *axes: int) -> "Tensor":
        return self.graph.Transpose(self, perm=axes)

    def clip(self, low: Any, high: Any) -> "Tensor":
        return self.maximum(low).minimum(high)

    def where(self, condition: "Tensor", other: Any) -> "Tensor":
        """Itself where `condition` holds, and `other` elsewhere."""
        other = other if isinstance(other, Tensor) else np.asarray(other, self.dtype)
        return self.graph.Where(condition, self, other)

    def sum(self, axis: int, keepdims: bool = False) -> "Tensor":
        return self.graph.ReduceSum(self, [axis], keepdims=keepdims)

    def max(self, axis: int, keepdims: bool = False) -> "Tensor":
        return self.graph.ReduceMax(self, [axis], keepdims=keepdims)

    def min(self, axis: int, keepdims: bool = False) -> "Tensor":
        return self.graph.ReduceMin(self, [axis], keepdims=keepdims)

    def argmax(self, axis: int) -> "Tensor":
        return self.graph.ArgMax(self, axis=axis, keepdims=False)

    def columns(self) -> list["Tensor"]:
        """[K, N] as N tensors [K, 1]."""
        return self.graph.node(
            "Split", self, outputs=self.shape[1], axis=1, num_outputs=self.shape[1]
        )

    def length(self) -> "Tensor":
        """int64 [1]: its first side."""
        return self.graph.Shape(self, end=1)

    def value_info(self) -> onnx.ValueInfoProto:
        return helper.make_tensor_value_info(self.name, _element_type(self.dtype), self.shape)


class Builder:
    """Any ONNX operator is a method. Its inputs are Tensors, None for one that is left out, or
    arrays, Python numbers and lists, which become int64 or float32 constants."""

    def __init__(self, opset: int = OPSET) -> None:
        self.opset, self.nodes = opset, list[onnx.NodeProto]()
        self.initializers: dict[str, onnx.TensorProto] = {}
        self._tensors: dict[str, Tensor] = {}
        self._constants: dict[tuple[Any, ...], Tensor] = {}
        self._inputs: list[Tensor] = []
        self._numbers = count()

    def __getattr__(self, operator: str) -> Callable[..., Any]:
        return partial(self.node, operator)

    def fresh_name(self) -> str:
        names = (f"rsrt/{number}" for number in self._numbers)
        return next(name for name in names if name not in self._tensors)

    def tensor(self, dtype: str, shape: Sequence[int | None] | None, name: str = "") -> Tensor:
        """Declare one, which the caller must see is made."""
        own = Tensor(self, name or self.fresh_name(), dtype, None if shape is None else (*shape,))
        self._tensors[own.name] = own
        return own

    def input(self, name: str, dtype: str, shape: Sequence[int | None]) -> Tensor:
        self._inputs.append(self.tensor(dtype, shape, name))
        return self._inputs[-1]

    def adopt(self, graph: onnx.GraphProto) -> dict[str, Tensor]:
        """Declare each tensor of `graph` whose type it states."""
        values = *graph.input, *graph.value_info, *graph.output
        specs = {own.name: spec_of(own.type) for own in values if own.type.tensor_type.elem_type}
        for own in graph.initializer:
            dtype = helper.tensor_dtype_to_np_dtype(own.data_type)
            specs[own.name] = TensorSpec(dtype.name, own.dims)
        return {name: self.tensor(*spec, name) for name, spec in specs.items()}

    def constant(self, value: Any) -> Tensor:
        array: Array = np.asarray(value)
        array = array.astype(np.float32) if array.dtype == float else array
        key = array.dtype.name, array.shape, array.tobytes()
        if key not in self._constants:
            own = self._constants[key] = self.tensor(array.dtype.name, array.shape)
            self.initializers[own.name] = numpy_helper.from_array(array, own.name)
        return self._constants[key]

    def node(self, operator: str, *inputs: Any, outputs: int = 1, **attributes: Any) -> Any:
        """A standard operator's output, or a list of its several `outputs`."""
        given = [
            "" if x is None else (x if isinstance(x, Tensor) else self.constant(x)).name
            for x in inputs
        ]
        names = [self.fresh_name() for _ in range(outputs)]
        made = self.append(helper.make_node(operator, given, names, **attributes))
        return made if outputs > 1 else made[0]

    def append(self, node: onnx.NodeProto) -> list[Tensor]:
        """The outputs of a standard `node`, whose inputs have been declared."""
        types = shape_inference.infer_node_outputs(
            onnx.defs.get_schema(node.op_type, self.opset),
            node,
            {name: self._tensors[name].value_info().type for name in node.input if name},
            {name: self.initializers[name] for name in node.input if name in self.initializers},
        )
        self.nodes.append(node)
        return [self.tensor(*spec_of(types[name]), name) for name in node.output]

    def declared(
        self, operator: str, inputs: Sequence[Tensor], outputs: Sequence[TensorSpec], **rest: Any
    ) -> list[Tensor]:
        """The outputs of a node whose types ONNX cannot infer."""
        made = [self.tensor(*spec) for spec in outputs]
        given, names = ([x.name for x in side] for side in (inputs, made))
        self.nodes.append(helper.make_node(operator, given, names, **rest))
        return made

    def concat(self, *parts: Any, axis: int = 0) -> Tensor:
        return self.Concat(*parts, axis=axis)

    def scan(self, body: Callable[[Tensor], Sequence[Tensor]], rows: Tensor) -> list[Tensor]:
        """What `body` gives for each of `rows`, stacked."""
        inner, made = self._subgraph(body, self.tensor(rows.dtype, rows.shape[1:]))
        specs = [TensorSpec(x.dtype, (rows.shape[0], *x.shape)) for x in made]
        return self.declared("Scan", [rows], specs, body=inner, num_scan_inputs=1)

    def loop(
        self, body: Callable[..., Sequence[Tensor]], going: Tensor, *state: Tensor
    ) -> list[Tensor]:
        """The last `state`, whose first sides may change. While the scalar `going` holds,
        `body(turn, *state)` gives both anew."""
        specs = [TensorSpec(x.dtype, (None, *x.shape[1:])) for x in state]
        given = [("int64", ()), ("bool", ()), *specs]
        inner, _ = self._subgraph(
            lambda turn, _, *own: body(turn, *own), *(self.tensor(*spec) for spec in given)
        )
        return self.declared("Loop", [self.constant(2**31 - 1), going, *state], specs, body=inner)

    def model(self, outputs: Mapping[str, Tensor]) -> onnx.ModelProto:
        """Of the nodes that `outputs` need."""
        nodes = [helper.make_node("Identity", [x.name], [name]) for name, x in outputs.items()]
        results = [Tensor(self, name, x.dtype, x.shape).value_info() for name, x in outputs.items()]
        made = [name for node in self.nodes for name in node.output if name in self._tensors]
        graph = helper.make_graph(
            [],
            "rsrt",
            [x.value_info() for x in self._inputs],
            results,
            list(self.initializers.values()),
            value_info=[self._tensors[name].value_info() for name in made if name not in outputs],
        )
        replace_nodes(graph, [*self.nodes, *(n for n in nodes if n.input != n.output)])
        versions = {node.domain: 1 for node in graph.node} | {"": self.opset}
        opsets = [helper.make_opsetid(*pair) for pair in versions.items()]
        needed = helper.find_min_ir_version_for(opsets, ignore_unknown=True)
        return helper.make_model(graph, opset_imports=opsets, ir_version=max(needed, IR_VERSION))

    def _subgraph(
        self, body: Callable[..., Sequence[Tensor]], *inputs: Tensor
    ) -> tuple[onnx.GraphProto, list[Tensor]]:
        outer, self.nodes = self.nodes, []
        made = [self.Identity(x) for x in body(*inputs)]
        given, results = ([x.value_info() for x in side] for side in (inputs, made))
        replace_nodes(inner := helper.make_graph([], self.fresh_name(), given, results), self.nodes)
        self.nodes = outer
        return inner, made


def spec_of(kind: onnx.TypeProto) -> TensorSpec:
    """As a Tensor has it."""
    own = kind.tensor_type
    sides = [side.dim_value if side.HasField("dim_value") else None for side in own.shape.dim]
    shape: Any = sides if own.HasField("shape") else None
    return TensorSpec(helper.tensor_dtype_to_np_dtype(own.elem_type).name, shape)


def _element_type(dtype: str) -> int:
    return helper.np_dtype_to_tensor_dtype(np.dtype(dtype))

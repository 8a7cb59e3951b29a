"""The TensorRT engine's own logic, against a simulated GPU."""

import gc
import logging
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import onnx.parser
import pytest

pytest.importorskip("cuda.bindings")

from simulated_gpu import Driver, TensorRt

from rsrt import EngineError
from rsrt.engines import open_engine
from rsrt.engines.base import BATCH, GPU_CALLS, Graph
from rsrt.engines.operators import TensorSpec
from rsrt.engines.trt import cuda, engine, plan_cache, plugins
from rsrt.engines.trt.callbacks import callback
from rsrt.engines.trt.launches import plan_launches

DOUBLE = """<ir_version: 8, opset_import: ["": 18]>
double (float[2, 3] x) => (float[2, 3] y) { y = Add (x, x) }"""
GRAPH = Graph(onnx.parser.parse_model(DOUBLE).SerializeToString(), b"plugin", "key")
X = np.arange(6, dtype=np.float32).reshape(2, 3)


@pytest.fixture
def trt(monkeypatch, tmp_path):
    simulated = TensorRt(Driver())
    simulated.gpu = cuda.Gpu(cuda.Library(simulated.driver))
    monkeypatch.setenv("RSRT_CACHE", str(tmp_path))
    monkeypatch.setattr(engine, "import_module", lambda name: simulated)
    monkeypatch.setattr(engine, "shared_gpu", lambda: simulated.gpu)
    monkeypatch.setattr(plugins, "register_plugins", lambda trt: [])
    return simulated


def test_it_runs_from_many_threads_allocates_once_and_frees_all(trt):
    running = open_engine("trt", GRAPH, 2)
    trt.driver.calls.clear()
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda n: running.run({"x": X + n})["y"], range(40)))
    assert all((y == 2 * (X + n)).all() for n, y in enumerate(results))
    assert trt.driver.live and not any("Alloc" in call for call in trt.driver.calls)
    running = None
    gc.collect()
    assert not trt.driver.live


@pytest.mark.parametrize("tiles", range(1, BATCH + 1))
def test_a_batch_takes_one_copy_each_way_and_one_wait(trt, tiles):
    running, batch = open_engine("trt", GRAPH, 1), np.vstack([X + n for n in range(tiles)])
    trt.driver.calls.clear()
    assert (running.run({"x": batch})["y"] == 2 * batch).all()
    calls = [call for call in trt.driver.calls if not call.startswith("cuCtx")]
    assert calls == ["cuMemcpyHtoDAsync", "cuMemcpyDtoHAsync", "cuStreamSynchronize"]


def test_the_plan_is_rebuilt_only_when_stale_or_damaged(trt, tmp_path):
    def builds(graph=GRAPH):
        before = trt.builds
        open_engine("trt", graph, 1)
        return trt.builds - before

    assert (builds(), builds()) == (1, 0)
    (plan,) = tmp_path.glob("*.plan")
    assert plan.read_bytes() == b"plan"
    for damaged in (plan, plan.with_suffix(".json")):
        damaged.write_bytes(b"pl")
        assert (builds(), builds()) == (1, 0)
    assert builds(Graph(GRAPH.standard, b"plugin", "another bundle")) == 1
    trt.__version__ = "11.1.0"
    assert builds() == 1
    trt.gpu.name = "Thor sm_110"
    assert (builds(), builds()) == (1, 0)


def test_a_change_to_a_kernel_or_a_launch_plan_makes_plans_stale(trt, tmp_path, monkeypatch):
    sources = plan_cache.SOURCES
    assert {"nms.cu", "ranking.cu", "roi.cu", "launches.py"} <= {path.name for path in sources}
    monkeypatch.setattr(plan_cache, "code_digest", plan_cache.code_digest.__wrapped__)
    open_engine("trt", GRAPH, 1)
    (edited := tmp_path / "edited.cu").write_bytes(sources[0].read_bytes() + b" ")
    monkeypatch.setattr(plan_cache, "SOURCES", [edited, *sources[1:]])
    open_engine("trt", GRAPH, 1)
    assert trt.builds == 2


def test_a_wrong_plan_is_never_kept_used_or_built_twice(trt, tmp_path, monkeypatch, caplog):
    trt.factor = 3
    with pytest.raises(EngineError, match="disagrees with the CPU: its y is off by 50%"):
        open_engine("trt", GRAPH, 1)
    assert not list(tmp_path.glob("*.plan")) and not trt.driver.live
    monkeypatch.setattr(engine, "find_spec", lambda name: True)
    assert open_engine("auto", GRAPH, 1).name != "trt" and trt.builds == 1
    (note,) = tmp_path.iterdir()
    assert "passing over trt" in caplog.text and f"delete {note}" in caplog.text
    note.unlink()
    trt.factor = 2
    assert open_engine("auto", GRAPH, 1).name == "trt"


def test_building_is_announced_and_leaves_fp32_whole(trt, caplog):
    caplog.set_level(logging.INFO, "rsrt")
    open_engine("trt", GRAPH, 1)
    open_engine("trt", GRAPH, 1)
    assert caplog.text.count("building a TensorRT plan for Orin") == 1 and "TF32" not in trt.flags


def test_a_callback_that_fails_on_any_thread_fails_the_build(trt, tmp_path):
    @callback
    def get_workspace_size():
        raise ValueError("no room")

    with ThreadPoolExecutor(1) as pool:
        trt.while_building = lambda logger: pool.submit(get_workspace_size).exception()
        with pytest.raises(EngineError, match="failed in get_workspace_size: no room"):
            open_engine("trt", GRAPH, 1)
    assert not list(tmp_path.iterdir())


def test_the_builders_first_errors_are_the_reason_and_the_rest_are_details(trt, caplog):
    def complain(logger):
        logger.log(trt.ILogger.Severity.WARNING, "low on memory")
        for number in range(9):
            logger.log(trt.ILogger.Severity.ERROR, f"error {number}")

    trt.while_building, trt.plan = complain, None
    for level in (logging.INFO, logging.DEBUG):
        caplog.set_level(level, "rsrt")
        with pytest.raises(EngineError, match=r"build the engine: error 0; error 1; error 2$"):
            open_engine("trt", GRAPH, 1)
        shown = [text in caplog.text for text in ("low on memory", "error 8")]
        assert shown == [level == logging.DEBUG] * 2


def test_an_unwritable_cache_costs_only_a_warning(trt, tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("RSRT_CACHE", str(tmp_path / "file" / "cache"))
    assert (open_engine("trt", GRAPH, 1).run({"x": X})["y"] == 2 * X).all()
    assert "RSRT_CACHE" in caplog.text


@pytest.mark.parametrize("call", ["cuStreamCreate", "cuMemHostAlloc", "cuMemAlloc"])
def test_a_failed_start_is_named_and_leaks_nothing(trt, call):
    trt.driver.failing = call
    with pytest.raises(EngineError, match=f"{call} failed: CUDA_ERROR_OUT_OF_MEMORY"):
        open_engine("trt", GRAPH, 1)
    assert not trt.driver.live


@pytest.mark.parametrize("call", ["cuMemcpyHtoDAsync", "cuMemcpyDtoHAsync", "cuStreamSynchronize"])
def test_a_failed_run_is_named_and_the_engine_goes_on(trt, call):
    running = open_engine("trt", GRAPH, 1)
    trt.driver.failing = call
    for _ in range(GPU_CALLS + 1):
        with pytest.raises(EngineError, match=call):
            running.run({"x": X})
    trt.driver.failing = None
    assert (running.run({"x": X})["y"] == 2 * X).all()


def test_tensorrts_refusals_are_errors(trt):
    with pytest.raises(EngineError, match="could not parse the graph: no such node"):
        open_engine("trt", Graph(b"", b"other", "key"), 1)
    trt.succeeds = False
    with pytest.raises(EngineError, match="could not run"):
        open_engine("trt", GRAPH, 1).run({"x": X})
    trt.__version__ = "8.6.1"
    with pytest.raises(EngineError, match="too old"):
        open_engine("trt", GRAPH, 1)


def test_auto_prefers_it_and_says_when_it_falls_back(trt, monkeypatch, caplog):
    monkeypatch.setattr(engine, "find_spec", lambda name: True)
    assert open_engine("auto", GRAPH, 1).name == "trt"
    trt.driver.failing = "cuMemAlloc"
    assert open_engine("auto", GRAPH, 1).name != "trt"
    assert "passing over trt" in caplog.text


def test_a_launch_passes_each_argument_as_the_kernel_expects(trt):
    inputs = [TensorSpec("float16", (1, 5, 7, 9)), TensorSpec("float32", (20, 4))]
    plan = plan_launches("RsrtRoiPool", inputs, {"size": 2, "scale": 0.25})
    trt.driver.parameter_counts = {"roi_pool_float16": 9}
    with trt.gpu.current():
        trt.gpu.launch(trt.gpu.bind(plan, [1000, 2000, 3000]), 0)
    values = [*np.int32([1000, 2000, 400, 5, 7, 9, 2]), np.float32(0.25), np.int32(3000)]
    assert trt.driver.launches == [
        ("roi_pool_float16", (2, 1, 1), 256, [v.tobytes() for v in values])
    ]

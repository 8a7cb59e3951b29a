"""Exporting one ONNX file, and running it as a user with no rsrt would."""

from helpers import run

from rsrt.engines import check_engine


def exported(name, path, *flags):
    done = run("export", name, "--out", path, *flags)
    assert done.code == 0, done.err
    return path


def outputs_of(path, images):
    check_engine("ort")  # which imports it with its telemetry off
    import onnxruntime

    session = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    names = [own.name for own in session.get_outputs()]
    return dict(zip(names, session.run(None, {"image": images}), strict=True))

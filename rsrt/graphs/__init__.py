"""Building a whole detector as one ONNX graph. This needs the onnx package, and not PyTorch."""

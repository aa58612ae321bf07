"""Serves networks.py with Triton on loopback. Needs `pip install nvidia-pytriton`. Usage: on_triton.py PORT SPARE_PORT FOLDER

PyTriton is only the way to get a Triton from PyPI. The models are ordinary ones of the Python back end, and this file is
also their model.py.
"""
import os
import pathlib
import shutil
import signal
import sys
import urllib.request

import networks
import numpy as np

CONFIG = """
backend: "python"
max_batch_size: 4
input [
  {{ name: "x", data_type: {real}, dims: [2] }},
  {{ name: "t", data_type: {time}, dims: [1] }},
  {{ name: "gain", data_type: TYPE_FP32, dims: [1], optional: true }},
  {{ name: "tag", data_type: TYPE_STRING, dims: [1], optional: true }}
]
output [{{ name: "note", data_type: TYPE_STRING, dims: [1] }}, {{ name: "y", data_type: {real}, dims: [2] }}]
instance_group [{{ kind: KIND_CPU }}]
"""
TYPES = {"plain": {"real": "TYPE_FP32", "time": "TYPE_FP32"}, "half": {"real": "TYPE_FP16", "time": "TYPE_INT64"}}


class TritonPythonModel:
    def initialize(self, args):
        networks.load()
        self.network = getattr(networks, args["model_name"])

    def execute(self, requests):
        import triton_python_backend_utils as backend

        def answer(request):
            x, t = (backend.get_input_tensor_by_name(request, name).as_numpy() for name in "xt")
            notes = np.full((len(x), 1), b"unrelated", dtype=object)
            return backend.InferenceResponse([backend.Tensor("note", notes), backend.Tensor("y", self.network(x, t))])

        return [answer(request) for request in requests]


if __name__ == "__main__":
    # The Python back end must find this environment's interpreter and its shared library.
    os.environ["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    os.environ["LD_LIBRARY_PATH"] = os.pathsep.join([f"{sys.base_prefix}/lib", os.environ.get("LD_LIBRARY_PATH", "")])
    from pytriton.triton import Triton, TritonConfig, TritonSecurityConfig

    # Leaving by an exception stops Triton first, which would otherwise go on answering for a while.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    port, folder = int(sys.argv[1]), pathlib.Path(sys.argv[3])
    for name, types in TYPES.items():
        (folder / name / "1").mkdir(parents=True, exist_ok=True)
        (folder / name / "config.pbtxt").write_text(CONFIG.format(**types))
        shutil.copy(__file__, folder / name / "1" / "model.py")
        shutil.copy(networks.__file__, folder / name / "1")
    config = TritonConfig(
        http_address="127.0.0.1", http_port=port, allow_grpc=False, allow_metrics=False, model_repository=folder
    )
    # The check unloads and loads a model, through routes that PyTriton otherwise keeps to itself.
    with Triton(config=config, security_config=TritonSecurityConfig(restricted_endpoints=[])) as triton:
        for name in TYPES:
            urllib.request.urlopen(f"http://127.0.0.1:{port}/v2/repository/models/{name}/load", data=b"")
        triton.serve()

"""Serves networks.py with Triton on loopback. Needs `pip install nvidia-pytriton`. Usage: on_triton.py PORT"""
import os
import sys

# Triton's Python back end must find this environment's interpreter and its shared library.
os.environ["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
os.environ["LD_LIBRARY_PATH"] = os.pathsep.join([f"{sys.base_prefix}/lib", os.environ.get("LD_LIBRARY_PATH", "")])

import networks
import numpy as np
from pytriton.model_config import ModelConfig, Tensor
from pytriton.triton import Triton, TritonConfig, TritonSecurityConfig


def answering(network):
    def answer(requests):
        notes = lambda rows: np.full((rows, 1), b"unrelated", dtype=object)
        return [{"y": network(given["x"], given["t"]), "note": notes(len(given["x"]))} for given in requests]

    return answer


config = TritonConfig(http_address="127.0.0.1", http_port=int(sys.argv[1]), allow_grpc=False, allow_metrics=False)
# The check unloads and loads a model, through routes that PyTriton otherwise keeps to itself.
security = TritonSecurityConfig(restricted_endpoints=[])
with Triton(config=config, security_config=security) as triton:
    networks.load()
    for name, real, time in [("plain", np.float32, np.float32), ("half", np.float16, np.int64)]:
        triton.bind(
            model_name=name,
            infer_func=answering(getattr(networks, name)),
            inputs=[
                Tensor(name="x", dtype=real, shape=(2,)),
                Tensor(name="t", dtype=time, shape=(1,)),
                Tensor(name="gain", dtype=np.float32, shape=(1,), optional=True),
                Tensor(name="tag", dtype=bytes, shape=(1,), optional=True),
            ],
            outputs=[Tensor(name="note", dtype=bytes, shape=(1,)), Tensor(name="y", dtype=real, shape=(2,))],
            config=ModelConfig(max_batch_size=4),
        )
    triton.serve()

"""Serves networks.py with KServe on loopback. Needs `pip install kserve`. Usage: on_kserve.py PORT"""
import sys

PORT = int(sys.argv[1])
# KServe reads the command line when it is imported.
del sys.argv[1:]

import kserve
import networks
import numpy as np
import uvicorn


class LoopbackConfig(uvicorn.Config):
    """KServe has no option for its address, and listens on all of them."""

    def __init__(self, *args, **options):
        super().__init__(*args, **{**options, "host": "127.0.0.1"})


class Network(kserve.Model):
    def load(self):
        networks.load()
        self.ready = True

    async def get_input_types(self):
        listed = [{"name": "x", "datatype": "FP32", "shape": [-1, 2]}, {"name": "t", "datatype": "FP32", "shape": [-1, 1]}]
        return listed if self.name == "plain" else []

    async def predict(self, request, headers=None):
        given = {tensor.name: tensor.as_numpy() for tensor in request.inputs}
        y = getattr(networks, self.name)(given["x"], given["t"])
        outputs = [
            kserve.InferOutput("note", [1], "BYTES", np.array([b"unrelated"], dtype=object)),
            kserve.InferOutput("y", list(y.shape), "FP16" if y.dtype == np.float16 else "FP32", y),
        ]
        return kserve.InferResponse(
            "1", self.name, outputs, use_binary_outputs=request.use_binary_outputs, requested_outputs=request.request_outputs
        )


class Repository(kserve.ModelRepository):
    def load(self, name):
        model = Network(name)
        model.load()
        self.update(model)
        return True


uvicorn.Config = LoopbackConfig
repository = Repository()
for name in ["plain", "half"]:
    repository.load(name)
server = kserve.ModelServer(http_port=PORT, enable_grpc=False, registered_models=repository)
server.start(list(repository.get_models().values()))

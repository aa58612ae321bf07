"""Serves networks.py with MLServer on loopback. Needs `pip install mlserver`. Usage: on_mlserver.py PORT SPARE_PORT FOLDER"""
import asyncio
import json
import pathlib
import sys

import networks
from mlserver import MLModel
from mlserver.codecs import NumpyCodec, StringCodec
from mlserver.types import InferenceResponse


class Network(MLModel):
    async def load(self):
        await asyncio.to_thread(networks.load)
        return True

    async def predict(self, request):
        given = {tensor.name: NumpyCodec.decode_input(tensor) for tensor in request.inputs}
        y = getattr(networks, self.name)(given["x"], given["t"])
        outputs = [StringCodec.encode_output("note", ["unrelated"]), NumpyCodec.encode_output("y", y)]
        return InferenceResponse(model_name=self.name, outputs=outputs)


def tensor(name, datatype, *shape):
    return {"name": name, "datatype": datatype, "shape": shape}


if __name__ == "__main__":
    from mlserver.cli.main import main

    port, spare, folder = int(sys.argv[1]), int(sys.argv[2]), pathlib.Path(sys.argv[3])
    files = {
        "settings.json": {
            "host": "127.0.0.1",
            "http_port": port,
            "grpc_port": spare,
            "metrics_endpoint": None,
            "parallel_workers": 0,
        },
        "plain/model-settings.json": {
            "name": "plain",
            "implementation": "on_mlserver.Network",
            "inputs": [tensor("x", "FP32", -1, 2), tensor("t", "FP32", -1, 1)],
            "outputs": [tensor("note", "BYTES", -1, 1), tensor("y", "FP32", -1, 2)],
        },
        "half/model-settings.json": {"name": "half", "implementation": "on_mlserver.Network"},
    }
    for name, settings in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(json.dumps(settings))
    sys.argv[1:] = ["start", str(folder)]
    main()

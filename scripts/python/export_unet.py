"""Exports a small random UNet2DModel with both of PyTorch's exporters, and samples from it in PyTorch.

Needs `pip install torch diffusers onnx onnxscript`. Usage: export_unet.py FOLDER
"""
import json
import pathlib
import sys

import torch
from diffusers import DDIMScheduler, UNet2DModel

STEPS = 10
SHAPES = [(3, 3, 16, 16), (2, 3, 8, 24)]

folder = pathlib.Path(sys.argv[1])
torch.manual_seed(0)
runs = []
# The second network also returns a learned variance.
for channels in [3, 6]:
    unet = UNet2DModel(
        in_channels=3,
        out_channels=channels,
        layers_per_block=1,
        block_out_channels=(16, 32),
        norm_num_groups=8,
        down_block_types=("DownBlock2D", "AttnDownBlock2D"),
        up_block_types=("AttnUpBlock2D", "UpBlock2D"),
    ).eval()
    example = (torch.randn(2, 3, 16, 16), torch.tensor([5, 900]))
    free = torch.export.Dim.DYNAMIC
    models = {"script": f"script{channels}.onnx", "dynamo": f"dynamo{channels}.onnx"}
    torch.onnx.export(
        unet,
        example,
        folder / models["script"],
        dynamo=False,
        input_names=["sample", "timestep"],
        dynamic_axes={"sample": {0: "batch", 2: "height", 3: "width"}, "timestep": {0: "batch"}},
    )
    shapes = ({0: free, 2: free, 3: free}, {0: free})
    torch.onnx.export(unet, example, folder / models["dynamo"], dynamo=True, dynamic_shapes=shapes, verbose=False)

    scheduler = DDIMScheduler()
    for shape in SHAPES:
        scheduler.set_timesteps(STEPS)
        x = start = torch.randn(shape)
        with torch.no_grad():
            for t in scheduler.timesteps:
                x = scheduler.step(unet(x, t).sample[:, :3], t, x).prev_sample
        config = json.loads(scheduler.to_json_string())
        for model in models.values():
            runs.append({"model": model, "config": config, "steps": STEPS, "start": start.tolist(), "output": x.flatten().tolist()})
(folder / "runs.json").write_text(json.dumps(runs))

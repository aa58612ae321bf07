"""Makes the tiny pipelines in tests/fixtures/safetensors/, and the pictures that diffusers gets from them.

    python scripts/python/make_safetensors_pipelines.py tests/fixtures/safetensors

Install what make_pipelines.py says.
"""
import json
import shutil
import sys
from pathlib import Path

import diffusers
import numpy as np
import torch

from make_pipelines import pictures, save_photo
from tiny_pipelines import lively, sd, tiny_autoencoder

TEXT = dict(model="sd", prompt="a red fox in the snow", steps=4, seed=1, samples=1, width=40, height=56)
CASES = {
    "sd": TEXT,
    "sd-edit": {**TEXT, "width": 32, "height": 16, "image": "photo.png"},
    "sd-tiny": {**TEXT, "width": 24, "height": 8, "tinyDecoder": "tiny"},
    "ddpm": dict(model="ddpm", steps=5, seed=2, samples=2),
    "ddim": dict(model="ddpm", steps=5, seed=3, samples=1, family="ddim"),
}


def save_flat(folder):
    """A DDPM whose files all lie in one folder, as the first ones on the hub do."""
    unet = lively(diffusers.UNet2DModel(
        sample_size=(4, 6), block_out_channels=(4, 4), layers_per_block=1, norm_num_groups=1, attention_head_dim=None,
        down_block_types=["DownBlock2D"] * 2, up_block_types=["UpBlock2D"] * 2))
    diffusers.DDPMPipeline(unet, diffusers.DDPMScheduler(beta_end=0.004)).save_pretrained(folder)
    for part in ("unet", "scheduler"):
        shutil.copytree(folder / part, folder, dirs_exist_ok=True)
        shutil.rmtree(folder / part)


def unconditional(source, case):
    pipe = (diffusers.DDIMPipeline if "family" in case else diffusers.DDPMPipeline).from_pretrained(source)
    generators = [torch.Generator().manual_seed(case["seed"] + i) for i in range(case["samples"])]
    images = pipe(case["samples"], generators, num_inference_steps=case["steps"], output_type="np").images
    return np.ascontiguousarray(images.transpose(0, 3, 1, 2))


if __name__ == "__main__":
    out = Path(sys.argv[1])
    torch.manual_seed(0)
    torch.set_grad_enabled(False)
    (out / "expected").mkdir(parents=True, exist_ok=True)
    save_photo(out)
    (out / "mask.png").unlink()
    sd().save_pretrained(out / "sd")
    tiny_autoencoder().save_pretrained(out / "tiny")
    save_flat(out / "ddpm")
    for name, case in CASES.items():
        source = out / case["model"]
        np.save(out / "expected" / f"{name}.npy", pictures(source, case, out) if "prompt" in case else unconditional(source, case))
    (out / "cases.json").write_text(json.dumps([{"name": name, **case} for name, case in CASES.items()]))
    for path in out.rglob("*.json"):
        path.write_text(json.dumps(json.loads(path.read_text()), ensure_ascii=False) + "\n")

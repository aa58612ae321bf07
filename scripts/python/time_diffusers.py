"""Runs the MNIST U-Net in PyTorch under diffusers' own DPM-Solver++ and UniPC, for bench/tuning/main.ts.

    pip install torch diffusers onnx onnxruntime

It reads the starts and their fine solutions as JSON on standard input, and prints each solver's error and processor
time at each budget, on one thread. At each budget a solver gets the order and the spacing that do best on the first few
of those samples. The network is rebuilt from the ONNX file's weights, and checked against ONNX Runtime.
"""

import itertools
import json
import sys
import time

import numpy as np
import onnx
import onnxruntime
import torch
import torch.nn.functional as F
from diffusers import DPMSolverMultistepScheduler, UniPCMultistepScheduler

CHOICE_SAMPLES = 3
SOLVERS = {"diffusers, DPM-Solver++": DPMSolverMultistepScheduler, "diffusers, UniPC": UniPCMultistepScheduler}
SPACINGS = {"linspace": {"timestep_spacing": "linspace"}, "karras": {"use_karras_sigmas": True}}


def load_unet(path):
    graph = onnx.load(path).graph
    weights = {tensor.name: torch.tensor(onnx.numpy_helper.to_array(tensor)) for tensor in graph.initializer}
    operands = {node.name: node.input[-1] for node in graph.node if node.input}
    frequencies = 10_000 ** (-torch.arange(64) / 64)

    def linear(x, name):
        return F.linear(x, weights[f"{name}.weight"], weights[f"{name}.bias"])

    def conv(x, name):
        kernel = weights[f"{name}.weight"]
        return F.conv2d(x, kernel, weights[f"{name}.bias"], padding=kernel.shape[-1] // 2)

    def activate(x, name):
        # The export left a group norm's scale and shift without names of their own.
        scale, shift = (weights[operands[f"/{name}/{op}"]].flatten() for op in ("Mul", "Add"))
        return F.silu(F.group_norm(x, 8, scale, shift))

    def block(x, clock, name):
        h = activate(conv(x, f"{name}.c1"), f"{name}/n1") + linear(clock, f"{name}.t")[:, :, None, None]
        h = activate(conv(h, f"{name}.c2"), f"{name}/n2")
        return h + (conv(x, f"{name}.skip") if f"{name}.skip.weight" in weights else x)

    def unet(x, t):
        angles = t[:, None].float() * frequencies
        clock = linear(F.silu(linear(torch.cat([angles.cos(), angles.sin()], 1), "mlp.0")), "mlp.2")
        large = block(x, clock, "d1")
        medium = block(F.max_pool2d(large, 2), clock, "d2")
        h = block(block(F.max_pool2d(medium, 2), clock, "mid1"), clock, "mid2")
        for skipped, name in ((medium, "u2"), (large, "u1")):
            h = block(torch.cat([F.interpolate(h, scale_factor=2), skipped], 1), clock, name)
        return conv(h, "out")

    x, t = torch.randn(3, 1, 28, 28, generator=torch.manual_seed(0)), torch.tensor([0, 20, 57])
    (expected,) = onnxruntime.InferenceSession(path).run(None, {"x": x.numpy(), "t": t.numpy()})
    np.testing.assert_allclose(unet(x, t).numpy(), expected, atol=1e-4)
    return unet


@torch.inference_mode()
def main():
    torch.set_num_threads(1)
    given = json.load(sys.stdin)
    unet = load_unet(f"{given['folder']}/diffusion_unet.onnx")
    start, fine = (torch.tensor(given[key]).view(-1, 1, 28, 28) for key in ("start", "fine"))
    abars = np.array(given["abars"])
    betas = 1 - abars / np.append(1, abars[:-1])

    def measure(solver, steps, order, spacing, samples):
        began = time.process_time()
        scheduler = solver(len(betas), trained_betas=betas, solver_order=order, **SPACINGS[spacing])
        scheduler.set_timesteps(steps)
        # Karras levels may share a timestep, from which the scheduler would guess the wrong first step.
        scheduler.set_begin_index(0)
        x = start[:samples]
        for t in scheduler.timesteps:
            x = scheduler.step(unet(x, t.expand(samples)), t, x).prev_sample
        milliseconds = 1000 * (time.process_time() - began) / samples
        errors = (x - fine[:samples]).square().mean((1, 2, 3)).sqrt().nan_to_num(1e9)
        error = errors.quantile(0.5).item()
        return {"name": f"order {order}, {spacing}", "evaluations": steps, "error": error, "milliseconds": milliseconds}

    def best(solver, steps):
        settings = itertools.product((2, 3), SPACINGS)
        chosen = min(settings, key=lambda setting: measure(solver, steps, *setting, CHOICE_SAMPLES)["error"])
        return measure(solver, steps, *chosen, len(start))

    json.dump({name: [best(solver, n) for n in given["ladder"]] for name, solver in SOLVERS.items()}, sys.stdout)


main()

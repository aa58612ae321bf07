"""Runs diffusers' guiders and a solver of k-diffusion on a stand-in network, and prints one JSON line for each run.

    pip install torch==2.13.0 diffusers==0.43.0 scipy
    pip install --no-deps k-diffusion
    python guiders.py > tests/guiders/reference.jsonl

The network and the start are those of tests/guiders/reference_test.ts.
"""

import importlib.util
import json
import sys
from unittest.mock import MagicMock

import diffusers
import torch

START = torch.sin(1.7 * torch.arange(24, dtype=torch.float64) + 0.4).reshape(2, 3, 2, 2) * 1.3
TIMES = [1, 0.9, 0.75, 0.55, 0.3, 0.1]


def network(x, time, condition):
    return 0.8 * time * x + torch.sin(x + 2 * condition + 3 * time) + 0.5 * condition


def guided(guider):
    """Euler steps of a flow model, as a modular pipeline takes them."""
    scheduler = diffusers.FlowMatchEulerDiscreteScheduler(num_train_timesteps=1)
    scheduler.set_timesteps(sigmas=TIMES)
    x = START
    for step, time in enumerate(scheduler.timesteps):
        guider.set_state(step=step, num_inference_steps=len(TIMES), timestep=time)
        halves = guider.prepare_inputs({"condition": (torch.tensor(1.0), torch.tensor(-0.5))})
        for half in halves:
            guider.prepare_models(None)
            half.noise_pred = network(x, time, half.condition)
        x = scheduler.step(guider(halves).pred, time, x).prev_sample
    return x


def k_sampling():
    """k-diffusion's solvers, without the packages that only its training code and its SDE noise need."""
    package = importlib.util.find_spec("k_diffusion")
    sys.modules["k_diffusion"] = importlib.util.module_from_spec(package)
    for name in ["torchdiffeq", "torchsde", "k_diffusion.utils"]:
        sys.modules[name] = MagicMock()
    return importlib.import_module("k_diffusion.sampling")


def show(output, **case):
    print(json.dumps({**case, "output": [round(value, 6) for value in output.flatten().tolist()]}))


APG_NAMES = {
    "eta": "eta",
    "normThreshold": "adaptive_projected_guidance_rescale",
    "momentum": "adaptive_projected_guidance_momentum",
}
for scale, options, rescale in [
    (4, {}, 0),
    (9, {"eta": 0, "normThreshold": 0}, 0),
    (4, {"eta": 0.3, "normThreshold": 2, "momentum": -0.5}, 0),
    (4, {"eta": 0, "momentum": 0.6}, 0.7),
    (1, {"eta": 0, "normThreshold": 1}, 0),
]:
    theirs = {APG_NAMES[name]: value for name, value in options.items()}
    output = guided(diffusers.AdaptiveProjectedGuidance(scale, guidance_rescale=rescale, **theirs))
    show(output, guidance={"scale": scale, "rescale": rescale, "guider": {"type": "apg", **options}})

# The guider runs in steps 2 and 3 alone, whose levels are 3 and 1.2.
output = guided(diffusers.AdaptiveProjectedGuidance(4, -0.5, eta=0, start=0.34, stop=0.67))
show(output, guidance={"scale": 4, "interval": [1, 4], "guider": {"type": "apg", "eta": 0, "momentum": -0.5}})

for scale, options in [(4, {}), (4, {"zeroSteps": 0}), (7, {"zeroSteps": 3}), (1, {"zeroSteps": 2})]:
    output = guided(diffusers.ClassifierFreeZeroStarGuidance(scale, *options.values()))
    show(output, guidance={"scale": scale, "guider": {"type": "zero-star", **options}})

# With no fresh noise, DPM++ 2M SDE with Heun's weights is the multistep form of RES.
LEVELS = [9, 5, 3.5, 1.5, 0.8, 0.2, 0]
output = k_sampling().sample_dpmpp_2m_sde(
    lambda y, level: network(y, 1 / (1 + level[0]), 1.0),
    START * (1 + LEVELS[0] ** 2) ** 0.5,
    torch.tensor(LEVELS, dtype=torch.float64),
    disable=True,
    eta=0,
    noise_sampler=lambda *_: 0,
    solver_type="heun",
)
show(output, levels=LEVELS, predictor={"type": "res-multistep"})

"""Runs diffusers' own schedulers on a stand-in network, and prints one JSON line for each run.

    pip install torch==2.13.0 diffusers==0.43.0 scipy
    python diffusers_schedulers.py random COUNT SEED    random configs, for `deno task sweep:diffusers`
    python diffusers_schedulers.py keys > tests/diffusers/reference.jsonl    each key of each class, then a few mixes

The network, the start and the noise are those of tests/diffusers/support.ts.
"""

import inspect
import json
import math
import random
import sys
import warnings

import diffusers
import torch

warnings.simplefilter("ignore")
diffusers.logging.set_verbosity_error()
torch.set_num_threads(1)

START = [0.3, -1.2, 0.8, 1.9, -0.4, -0.05, 1.1, -2.2]

CLASSES = [
    f"{name}Scheduler"
    for name in """DDIM CogVideoXDDIM DDPM PNDM EulerDiscrete EulerAncestralDiscrete HeunDiscrete LMSDiscrete
    KDPM2Discrete KDPM2AncestralDiscrete DPMSolverMultistep DPMSolverSinglestep DEISMultistep UniPCMultistep LCM EDMEuler
    EDMDPMSolverMultistep FlowMatchEulerDiscrete FlowMatchHeunDiscrete""".split()
]


def each(key, *values, **others):
    return [{key: value, **others} for value in values]


# Changes to a config. A class is given those whose first key it declares. `mu` and `eta` are the call's own.
CHANGES = [
    *each("beta_schedule", "linear", "squaredcos_cap_v2", "sigmoid", "laplace", "exp"),
    *each("beta_schedule", "scaled_linear", beta_start=0.00085, beta_end=0.012),
    *each("num_train_timesteps", 200, trained_betas=None),
    *each("trained_betas", [round(0.01 + 0.002 * t**1.5, 4) for t in range(20)], num_train_timesteps=20),
    *each("prediction_type", "v_prediction", "sample"),
    *each("timestep_spacing", "linspace", "leading", "trailing"),
    *each("steps_offset", 1, timestep_spacing="leading"),
    *each("rescale_betas_zero_snr", True, prediction_type="v_prediction", timestep_spacing="trailing"),
    *each("snr_shift_scale", 1.0),
    *each("set_alpha_to_one", True, False),
    *each("clip_sample", False),
    *each("clip_sample", True, clip_sample_range=1.5),
    *each("thresholding", True, dynamic_thresholding_ratio=0.8, sample_max_value=2.5),
    *each("variance_type", None, "fixed_small_log", "fixed_large"),
    *each("skip_prk_steps", True),
    *each("use_karras_sigmas", True),
    *each("use_karras_sigmas", True, sigma_min=0.05, sigma_max=0.95),
    *each("use_exponential_sigmas", True),
    *each("use_exponential_sigmas", True, sigma_min=0.1, sigma_max=0.9),
    *each("use_beta_sigmas", True),
    *each("use_lu_lambdas", True),
    *each("interpolation_type", "log_linear"),
    *each("timestep_type", "continuous", prediction_type="v_prediction", use_karras_sigmas=True),
    *each("final_sigmas_type", "sigma_min"),
    *each("solver_order", 1, 3),
    *each("solver_type", "heun"),
    *each("solver_type", "heun", solver_order=3),
    *each("solver_type", "bh1", final_sigmas_type="sigma_min"),
    *each("algorithm_type", "sde-dpmsolver++", "deis"),
    *each("algorithm_type", "sde-dpmsolver++", solver_order=3, solver_type="heun"),
    *each("algorithm_type", "dpmsolver", "sde-dpmsolver", final_sigmas_type="sigma_min"),
    *each("lower_order_final", True, False, final_sigmas_type="sigma_min"),
    *each("euler_at_final", True, final_sigmas_type="sigma_min", lower_order_final=False),
    *each("lambda_min_clipped", -2.5),
    *each("use_flow_sigmas", True, prediction_type="flow_prediction", flow_shift=3.0),
    *each("use_flow_sigmas", True, prediction_type="flow_prediction", use_dynamic_shifting=True, mu=0.8),
    *each("predict_x0", False, final_sigmas_type="sigma_min"),
    *each("disable_corrector", [0, 3]),
    *each("original_inference_steps", 100),
    *each("timestep_scaling", 0.01),
    *each("sigma_data", 1.0, sigma_min=0.01, sigma_max=40.0),
    *each("sigma_schedule", "exponential"),
    *each("rho", 3.0),
    *each("shift", 0.5, 3.0, 7.0),
    *each("max_shift", 1.15, use_dynamic_shifting=True, mu=1.15),
    *each("max_shift", 1.15, use_dynamic_shifting=True, time_shift_type="linear", mu=2.0),
    *each("shift_terminal", 0.1),
    *each("invert_sigmas", True),
    *each("stochastic_sampling", True),
]


def changes_for(name):
    declared = inspect.signature(getattr(diffusers, name).__init__).parameters
    own = [change for change in CHANGES if next(iter(change)) in declared]
    own = [change for change in own if any(k not in declared or declared[k].default != v for k, v in change.items())]
    return own + (each("eta", 0.5, 1.0) if name == "DDIMScheduler" else [])


def network(x, t):
    tau = 0.5 * t / (1 + abs(t)) + t / 2000
    return 0.9 * tau * x + 0.3 * torch.sin(2 * x.roll(-1, -1) + 3 * tau)


def run(case, nudge=0.0):
    """The times that the network is told, and the output. `nudge` moves each answer and state by that share."""
    kind = getattr(diffusers, case["config"]["_class_name"])
    scheduler = kind.from_config(dict(case["config"]))
    scheduler.set_timesteps(case["steps"], **({"mu": case["mu"]} if "mu" in case else {}))
    draws = iter(range(10**6))

    def fixed_noise(shape, **_):
        draw = next(draws)
        return torch.tensor([1.4 * math.sin(1.7 * j + 2.3 * draw + 1) for j in range(len(START))]).reshape(shape)

    sys.modules[kind.__module__].randn_tensor = fixed_noise
    jitter = torch.Generator().manual_seed(0)
    shake = lambda: nudge * torch.randn(len(START), generator=jitter)
    x = torch.tensor(START).reshape(1, 1, 1, -1) * getattr(scheduler, "init_noise_sigma", 1)
    for t in scheduler.timesteps:
        given = scheduler.scale_model_input(x, t) if hasattr(scheduler, "scale_model_input") else x
        answer = network(given, float(t)) * (1 + shake())
        options = {"eta": case["eta"]} if "eta" in case else {}
        x = scheduler.step(answer, t, x * (1 + shake()), **options, return_dict=False)[0] + x * shake()
    return scheduler.timesteps.tolist(), x.flatten().tolist()


def solved(name, steps, changes):
    """A case with its answer, or None where diffusers fails or returns no numbers."""
    config = {"_class_name": name, **{key: value for change in changes for key, value in change.items()}}
    case = {"config": config, "steps": steps, **{key: config.pop(key) for key in ("mu", "eta") if key in config}}
    try:
        times, output = run(case)
        nudged = run(case, 2e-7)[1]
    except Exception:
        return None
    if len(output) != len(START) or not all(map(math.isfinite, output + nudged)):
        return None
    # How far rounding alone moves this run, as a share of its largest entry.
    rounding = max(abs(a - b) for a, b in zip(output, nudged)) / max(map(abs, output))
    short = lambda values: [json.loads(f"{value:.7g}") for value in values]
    return {**case, "times": short(times), "output": short(output), "rounding": float(f"{rounding:.1g}")}


def mixed(rng, name, steps):
    own = changes_for(name)
    # Published configs carry other classes' keys too.
    stray = [change for change in rng.sample(CHANGES, 1) if "mu" not in change]
    return solved(name, steps, stray + rng.sample(own, min(len(own), rng.randint(1, 5))))


def random_cases(count, seed):
    rng = random.Random(seed)
    for _ in range(count):
        yield mixed(rng, rng.choice(CLASSES), rng.choice([rng.randint(1, 16), rng.randint(1, 64)]))


def key_cases():
    rng = random.Random(0)
    for name in CLASSES:
        singles = [solved(name, 6, [change]) for change in [{}, *changes_for(name)]]
        mixes = [mixed(rng, name, steps) for steps in (1, 7, 13, 17)]
        yield from (case for case in singles + mixes if case and case["rounding"] < 5e-5)


if __name__ == "__main__":
    for case in key_cases() if sys.argv[1] == "keys" else random_cases(int(sys.argv[2]), int(sys.argv[3])):
        if case:
            print(json.dumps(case, separators=(",", ":")), flush=True)

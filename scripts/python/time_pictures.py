"""One row of `deno task bench:pretrained`: two pictures from a folder that make_sd_turbo.py wrote, timed.

    python scripts/python/time_pictures.py diffusers|optimum FOLDER OUT.f32 PROMPT PROMPT

It needs the packages that make_sd_turbo.py lists. The clock starts after the imports.
"""
import json
import resource
import sys
import time

import torch

library, folder, out, *prompts = sys.argv[1:]
if library == "optimum":
    from optimum.onnxruntime import ORTStableDiffusionPipeline as Pipeline
else:
    from diffusers import StableDiffusionPipeline as Pipeline

seconds, began = [], time.perf_counter()
pipe = Pipeline.from_pretrained(folder)
for prompt in prompts:
    generator = torch.Generator().manual_seed(1)
    picture = pipe(prompt, num_inference_steps=1, guidance_scale=0, generator=generator, output_type="np").images[0]
    seconds.append(time.perf_counter() - began)
    began = time.perf_counter()
picture.transpose(2, 0, 1).astype("float32").tofile(out)
print(json.dumps({"seconds": seconds, "peak": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}))

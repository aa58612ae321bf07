"""Makes a pipeline of SD-Turbo's size with random weights, for `deno task bench:pretrained`.

    pip install torch==2.13.0
    pip install torch==2.13.0 "optimum-onnx[onnxruntime]==0.1.0" transformers==4.57.6 diffusers==0.35.2 \
        huggingface_hub==0.36.0 accelerate==1.11.0
    python scripts/python/make_sd_turbo.py FOLDER

It writes FOLDER/torch and FOLDER/fp16 (as diffusers saves it), FOLDER/onnx (as Optimum exports it) and FOLDER/tiny (a
TAESD decoder, in both forms). That takes 13 GB of disk and 10 GB of memory.
"""
import json
import sys
import tempfile
from pathlib import Path

import diffusers
import torch
import transformers
from optimum.exporters.onnx import main_export
from transformers.models.clip.tokenization_clip import bytes_to_unicode


def letters_tokenizer():
    """Spells every word out. The prompt is padded to 77 tokens, so the vocabulary does not change the work."""
    letters = list(bytes_to_unicode().values())
    tokens = [*letters, *(letter + "</w>" for letter in letters), "<|startoftext|>", "<|endoftext|>"]
    with tempfile.TemporaryDirectory() as folder:
        vocab, merges = Path(folder, "vocab.json"), Path(folder, "merges.txt")
        vocab.write_text(json.dumps({token: i for i, token in enumerate(tokens)}))
        merges.write_text("#version: 0.2\n")
        return transformers.CLIPTokenizer(vocab, merges, pad_token="!", model_max_length=77)


def sd_turbo():
    text = transformers.CLIPTextConfig(
        hidden_size=1024, intermediate_size=4096, num_hidden_layers=23, num_attention_heads=16, hidden_act="gelu",
        eos_token_id=2)
    return diffusers.StableDiffusionPipeline(
        tokenizer=letters_tokenizer(),
        text_encoder=transformers.CLIPTextModel(text),
        unet=diffusers.UNet2DConditionModel(
            sample_size=64, cross_attention_dim=1024, attention_head_dim=(5, 10, 20, 20), use_linear_projection=True),
        vae=diffusers.AutoencoderKL(
            down_block_types=["DownEncoderBlock2D"] * 4, up_block_types=["UpDecoderBlock2D"] * 4,
            block_out_channels=(128, 256, 512, 512), layers_per_block=2, sample_size=768),
        scheduler=diffusers.EulerDiscreteScheduler(
            beta_start=0.00085, beta_end=0.012, beta_schedule="scaled_linear", timestep_spacing="trailing",
            steps_offset=1),
        safety_checker=None, feature_extractor=None, requires_safety_checker=False)


def save_tiny(folder):
    tiny = diffusers.AutoencoderTiny().eval()
    tiny.save_pretrained(folder)
    torch.onnx.export(
        tiny.decoder, torch.zeros(1, 4, 8, 8), folder / "model.onnx", dynamo=False,
        input_names=["latent_sample"], output_names=["sample"],
        dynamic_axes={"latent_sample": {0: "batch", 2: "h", 3: "w"}, "sample": {0: "batch", 2: "H", 3: "W"}})


if __name__ == "__main__":
    out = Path(sys.argv[1])
    torch.manual_seed(0)
    torch.set_grad_enabled(False)
    save_tiny(out / "tiny")
    pipe = sd_turbo()
    pipe.save_pretrained(out / "torch")
    pipe.to(torch.float16).save_pretrained(out / "fp16", variant="fp16")
    del pipe
    main_export(str(out / "torch"), out / "onnx", task="text-to-image", do_validation=False)

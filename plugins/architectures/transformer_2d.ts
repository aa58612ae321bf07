/** diffusers' `Transformer2DModel` as U-Nets use it: an image's pixels attend to each other and to a prompt. */
import { splitHeads } from "./blocks.ts";
import type { Value } from "./graph.ts";
import { ACTIVATIONS, attend, groupNorm, layerNorm, linear, toImage, toRows } from "./layers.ts";
import type { Module } from "./weights.ts";

interface Settings {
  /** The prompt, as one row for each token. */
  readonly context: Value;
  readonly heads: number;
  readonly depth: number;
  readonly groups: number;
  /** Whether the first and last layers were saved as 1 by 1 convolutions, as in Stable Diffusion 1. */
  readonly savedAsConv: boolean;
  /** Whether the first attention looks at the prompt too, and not at the pixels. */
  readonly onlyCross: boolean;
}

function attention(rows: Value, source: Value, module: Module, heads: number, batch: Value): Value {
  const project = (x: Value, name: string): Value => linear(x, module.at(name), rows.width, { bias: false });
  const mixed = attend([project(rows, "to_q"), project(source, "to_k"), project(source, "to_v")], heads, batch);
  return linear(mixed, module.at("to_out", 0), rows.width);
}

/** `FeedForward` with GEGLU: one half of a wide layer gates the other. */
function feedForward(rows: Value, module: Module): Value {
  const part = (half: 0 | 1): Value => linear(rows, module.at("net", 0, "proj"), 4 * rows.width, { half });
  return linear(part(0).mul(ACTIVATIONS.gelu(part(1))), module.at("net", 2), rows.width);
}

/** The image after `depth` transformer blocks. */
export function transformer2D(image: Value, module: Module, settings: Settings): Value {
  const { context, heads, depth, groups, savedAsConv, onlyCross } = settings;
  const batch = image.shape(0, 1);
  const pixels = toRows(groupNorm(image, module.at("norm"), groups, 1e-6));
  let rows = linear(pixels, module.at("proj_in"), heads * splitHeads(image.width, heads), { savedAsConv });
  for (let i = 0; i < depth; i++) {
    const block = module.at("transformer_blocks", i);
    const normal = layerNorm(rows, block.at("norm1"));
    rows = rows.add(attention(normal, onlyCross ? context : normal, block.at("attn1"), heads, batch));
    rows = rows.add(attention(layerNorm(rows, block.at("norm2")), context, block.at("attn2"), heads, batch));
    rows = rows.add(feedForward(layerNorm(rows, block.at("norm3")), block.at("ff")));
  }
  return toImage(linear(rows, module.at("proj_out"), image.width, { savedAsConv }), image).add(image);
}

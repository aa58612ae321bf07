/** transformers' `CLIPTextModel` and `CLIPTextModelWithProjection`. */
import * as z from "zod/mini";
import { defaulted, number, whole } from "../../plugin.ts";
import { type Architecture, count, defineArchitecture, only } from "./architecture.ts";
import type { Value } from "./graph.ts";
import { activationKey, ACTIVATIONS, embedding, layerNorm, linear } from "./layers.ts";
import { type Module, toFloat } from "./weights.ts";

const schema = z.object({
  vocab_size: defaulted(whole({ min: 1 }), 49408),
  max_position_embeddings: defaulted(count, 77),
  hidden_size: defaulted(count, 512),
  intermediate_size: defaulted(count, 2048),
  projection_dim: defaulted(z.nullable(count), 512),
  num_hidden_layers: defaulted(count, 12),
  num_attention_heads: defaulted(count, 8),
  hidden_act: defaulted(activationKey, "quick_gelu"),
  layer_norm_eps: defaulted(number({ min: 0 }), 1e-5),
  eos_token_id: defaulted(whole({ min: 0 }), 49407),
  is_causal: only(true),
  // diffusers' pipelines would hide the padding from the network.
  use_attention_mask: only(false),
}).check(z.refine(
  (config) => config.hidden_size % config.num_attention_heads === 0,
  '"num_attention_heads" must divide "hidden_size"',
));

type Config = z.output<typeof schema>;

/** Causal self-attention, from plain operators: not every provider's fused one takes a mask, and prompts are short. */
function attention(rows: Value, module: Module, heads: number, ids: Value, mask: Value): Value {
  const headWidth = rows.width / heads;
  const [query, key, value] = ["q_proj", "k_proj", "v_proj"].map((name) =>
    linear(rows, module.at(name), rows.width).reshape(rows.graph.join(ids.shape(), heads, headWidth))
  );
  const scores = query.transpose(0, 2, 1, 3).op("MatMul", [key.transpose(0, 2, 3, 1)]).mul(headWidth ** -0.5);
  const mixed = scores.add(mask).op("Softmax").op("MatMul", [value.transpose(0, 2, 1, 3)]);
  return linear(mixed.transpose(0, 2, 1, 3).reshape([-1, rows.width]), module.at("out_proj"), rows.width);
}

/** Adds the outputs that both models have, and returns the row at the end of each prompt. */
function encodeText(root: Module, config: Config): Value {
  const { graph } = root;
  const { hidden_size: width, layer_norm_eps: eps, eos_token_id: end } = config;
  // transformers 5 saves a model that has no projection without this prefix.
  const model = root.has("final_layer_norm.weight") ? root : root.at("text_model");
  const ids = graph.input("input_ids", ["batch_size", "sequence_length"], "int64");
  const length = ids.shape(1);
  const publish = (name: string, rows: Value): Value => {
    const tokens = rows.reshape(graph.join(ids.shape(), width));
    graph.output(name, tokens, ["batch_size", "sequence_length", width]);
    return tokens;
  };

  const positions = model.at("embeddings.position_embedding").tensor("weight", [config.max_position_embeddings, width]);
  const mask = graph.floats([-1e30]).op("Expand", [graph.join(length, length)]).op("Trilu", [graph.integer(1)]);
  let rows = embedding(ids, model.at("embeddings.token_embedding"), config.vocab_size, width)
    .add(positions.op("Slice", [[0], length])).reshape([-1, width]);
  publish("hidden_states.0", rows);
  for (let i = 0; i < config.num_hidden_layers; i++) {
    const layer = model.at("encoder.layers", i);
    const normal = layerNorm(rows, layer.at("layer_norm1"), eps);
    rows = rows.add(attention(normal, layer.at("self_attn"), config.num_attention_heads, ids, mask));
    const wide = linear(layerNorm(rows, layer.at("layer_norm2"), eps), layer.at("mlp.fc1"), config.intermediate_size);
    rows = rows.add(linear(ACTIVATIONS[config.hidden_act](wide), layer.at("mlp.fc2"), width));
    publish(`hidden_states.${i + 1}`, rows);
  }
  const last = publish("last_hidden_state", layerNorm(rows, model.at("final_layer_norm"), eps));
  // Old releases saved this list of 0, 1, 2 and so on.
  model.allow("embeddings.position_ids");

  // Most published configs give 2, which is not the end token. transformers then looks for the highest id.
  const marks = end === 2 ? ids : ids.op("Equal", [graph.integer(end)]);
  const ends = toFloat(marks).op("ArgMax", [], { axis: 1 });
  return last.op("GatherND", [ends], { batch_dims: 1 });
}

/** Some configs describe all of CLIP. transformers then reads only their `text_config`. */
function defineClip(draw: (root: Module, config: Config) => void): Architecture {
  return (json, ...wording) => defineArchitecture(schema, draw)({ ...json.text_config ?? json }, ...wording);
}

/** The graph takes `input_ids`, and gives `hidden_states.N`, `last_hidden_state` and `pooler_output`. */
export const clipText: Architecture = defineClip((root, config) => {
  root.graph.output("pooler_output", encodeText(root, config), ["batch_size", config.hidden_size]);
  // Converted checkpoints often keep the projection, which acts after every output of this model.
  root.allow("text_projection");
});

/** As `clipText`, with `text_embeds` in place of `pooler_output`. */
export const clipTextWithProjection: Architecture = defineClip((root, config) => {
  const width = config.projection_dim ?? 0;
  const projected = linear(encodeText(root, config), root.at("text_projection"), width, { bias: false });
  root.graph.output("text_embeds", projected, ["batch_size", width]);
});

/** What a family knows of a network: its config, and how to get it. Where it comes from is a source's business. */
import type { FileSource, Repository } from "../../../plugin.ts";

/** The object in a JSON file. */
export type Json = Readonly<Record<string, unknown>>;

/** The networks of a pipeline, by the folders that Optimum exports them to. */
export type PartName =
  | "unet"
  | "transformer"
  | "text_encoder"
  | "text_encoder_2"
  | "text_encoder_3"
  | "vae_encoder"
  | "vae_decoder";

/** An ONNX graph and its weights, as the `onnx` score takes them. */
export interface Graph {
  /** The .onnx file. */
  readonly model: FileSource;
  /** The files that hold the weights, by the names that the graph uses. */
  readonly externalData?: Readonly<Record<string, FileSource>>;
  /** Set when the graph casts 16-bit weights to f32. The runtime does that once, as it opens, unless told not to. */
  readonly widens?: boolean;
}

/**
 * One network of a published model. Its graph has free batch, height and width axes, and Optimum's names:
 *
 * | part | inputs | outputs |
 * | --- | --- | --- |
 * | `unet` | `sample`, `timestep`, and any of `encoder_hidden_states`, `timestep_cond`, `text_embeds`, `time_ids` | `out_sample` |
 * | CLIP | `input_ids` | `last_hidden_state`, `hidden_states.N`, and `pooler_output` or `text_embeds` |
 * | `vae_encoder` | `sample` | `latent_parameters` (means, then log variances), or `latent_sample` |
 * | `vae_decoder` | `latent_sample`, with the scaling factor already undone | `sample` |
 */
export interface Part {
  /** Its config.json, or an empty object where it has none. */
  readonly config: Json;
  /** Makes its files ready, which may be a long download. Nothing large is fetched before this. */
  fetch(target: { readonly nativeCpu: boolean }): Promise<Graph>;
}

/** Where to look for a part. */
export interface Place {
  /** The repository. */
  readonly repository: Repository;
  /** The folder or the file that the user named, where `""` is the root. Default: the source's usual folder. */
  readonly path?: string;
  /** The variant of the weights, such as `fp16`. */
  readonly variant?: string;
  /** Whether the network will run on the CPU, for which a source may build a faster graph. */
  readonly onCpu?: boolean;
}

/** Finds a part in one file format, or nothing if it is not there in that format. It reads only small files. */
export type PartSource = (name: PartName, place: Place) => Promise<Part | undefined>;

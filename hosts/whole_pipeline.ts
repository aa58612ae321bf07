import type { Sampler } from "../core/sampler.ts";

/** Whether a sampler goes from a prompt or through latents, and so is likely to be large. */
export function isWholePipeline({ spec: { preset, encoder, codec } }: Sampler): boolean {
  return Boolean(encoder ?? codec) || (preset as { type?: string } | undefined)?.type === "pretrained";
}

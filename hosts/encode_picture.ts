import type { Result } from "../core/run/events.ts";

/** The samples of a run as a PNG file: one at its own size, or several in a grid. Values run from -1 to 1. */
export async function encodePicture(
  { data, shape: [samples, ...shape] }: Pick<Result, "data" | "shape">,
): Promise<Uint8Array<ArrayBuffer>> {
  const file = await (await import("../formats/output.ts")).createEncoder("png", {
    samples,
    shape,
    precision: "f32",
    ownSize: true,
  });
  file.push(data);
  return file.finish() as Uint8Array<ArrayBuffer>;
}

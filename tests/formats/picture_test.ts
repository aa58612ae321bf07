import { sizeOf } from "../../core/limits.ts";
import { createEncoder } from "../../formats/output.ts";
import { decodePicture } from "../../formats/picture.ts";
import { decodePng, encodePng } from "../../formats/png.ts";
import { assertClose } from "../support/assert.ts";

/** A sample's PNG at its own size: one pixel of each block of the enlarged tile that a grid holds. */
async function pictureOf(values: Float32Array, shape: readonly number[], height: number): Promise<Uint8Array> {
  const encoder = await createEncoder("png", { samples: 1, shape, precision: "f32" });
  encoder.push(values);
  const { data: planes, shape: [channels, tall, wide] } = decodePng(encoder.finish(), "grid.png");
  const zoom = tall / height;
  const width = wide / zoom;
  const data = Uint8Array.from({ length: height * width * channels }, (_, i) => {
    const [channel, pixel] = [i % channels, Math.floor(i / channels)];
    return Math.round(
      255 * planes[(channel * tall + zoom * Math.floor(pixel / width)) * wide + zoom * (pixel % width)],
    );
  });
  return encodePng({ width, height, channels, data });
}

Deno.test("a picture is read with the axes that it is written with, even where both ends could be channels", async () => {
  const cases = [[[5, 6], 5], [[3, 5, 6], 5], [[5, 6, 3], 5], [[3, 4, 4], 4], [[4, 4, 3], 4], [[3, 3, 1], 3]] as const;
  for (const [shape, height] of cases) {
    const values = Float32Array.from({ length: sizeOf(shape) }, (_, i) => Math.sin(i));
    const { data } = decodePicture(await pictureOf(values, shape, height), "a.png", "image", shape);
    assertClose(data, values, { absolute: 1.01 / 255 }, `[${shape}]`);
  }
});

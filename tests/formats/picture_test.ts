import { InputError } from "../../core/errors.ts";
import { sizeOf } from "../../core/limits.ts";
import { createEncoder } from "../../formats/output.ts";
import { decodePicture } from "../../formats/picture.ts";
import { encodePng } from "../../formats/png.ts";
import { assertClose, assertEquals, assertThrows } from "../support/assert.ts";

/** A sample's PNG as halfstep writes it, enlarged. */
async function pictureOf(values: Float32Array, shape: readonly number[]): Promise<Uint8Array> {
  const encoder = await createEncoder("png", { samples: 1, shape, precision: "f32" });
  encoder.push(values);
  return encoder.finish();
}

Deno.test("a picture is read with the axes that it is written with, even where both ends could be channels", async () => {
  for (const shape of [[5, 6], [3, 5, 6], [5, 6, 3], [3, 4, 4], [4, 4, 3], [3, 3, 1], [4, 8, 8]]) {
    const values = Float32Array.from({ length: sizeOf(shape) }, (_, i) => Math.sin(i));
    const { data } = decodePicture(await pictureOf(values, shape), "a.png", "image", shape);
    assertClose(data, values, { absolute: 1.01 / 255 }, `[${shape}]`);
  }
});

Deno.test("a larger picture is read only if every block is square and of one colour", () => {
  const mask = (width: number, pixels: number[]) => {
    const png = encodePng({ width, height: pixels.length / width, channels: 1, data: Uint8Array.from(pixels) });
    return [...decodePicture(png, "a.png", "mask", [1, 1, 2]).data];
  };
  assertEquals(mask(2, [0, 255]), [0, 1]);
  assertEquals(mask(4, [0, 0, 255, 255, 0, 0, 255, 255]), [0, 1]);
  assertThrows(
    () => mask(4, [0, 0, 255, 255, 0, 0, 255, 254]),
    InputError,
    "4 by 2 pixels, but the model takes 2 by 1",
  );
  assertThrows(() => mask(4, [0, 0, 255, 255]), InputError, "4 by 1 pixels");
  assertThrows(() => mask(3, [0, 0, 0]), InputError, "3 by 1 pixels");
});

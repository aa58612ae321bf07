import { imageAxes, isChannels } from "../core/image_axes.ts";
import { unreadable } from "./fault.ts";
import { decodePng } from "./png.ts";
import type { Tensor } from "./tensor.ts";

/** The weights of red, green and blue in grey, from ITU-R BT.601, as Pillow uses them. */
const LUMA = [0.299, 0.587, 0.114];

/** The planes of a picture at `width` by `height`, if it is that size with every pixel repeated in a square block. */
function shrunk(
  { data, shape: [planes, tall, wide] }: Tensor,
  width: number,
  height: number,
): Tensor["data"] | undefined {
  const zoom = wide / width;
  if (!Number.isInteger(zoom) || tall !== zoom * height) return undefined;
  if (zoom === 1) return data;
  // The planes lie one under another, so they shrink as one tall picture.
  const small = new Float64Array(planes * height * width);
  for (let y = 0; y < planes * tall; y++) {
    for (let x = 0; x < wide; x++) {
      const block = Math.floor(y / zoom) * width + Math.floor(x / zoom);
      if (y % zoom === 0 && x % zoom === 0) small[block] = data[y * wide + x];
      else if (small[block] !== data[y * wide + x]) return undefined;
    }
  }
  return small;
}

/**
 * A PNG as one sample of a model's shape. An image runs from -1 (black) to 1 (white), and its alpha counts only for a
 * model with four channels. A mask has one channel, and is 1 where the PNG is white; if it is all one colour, where it
 * is transparent. An exact enlargement, which is how a small sample is written, is read at the model's size.
 */
export function decodePicture(
  bytes: Uint8Array,
  name: string,
  kind: "image" | "mask",
  shape: readonly number[],
): Tensor {
  const picture = decodePng(bytes, name);
  const [planes, tall, wide] = picture.shape;
  const layout = imageAxes(shape);
  if (!layout || (kind === "image" && !isChannels(layout.channels))) {
    throw unreadable(name, `samples of shape [${shape.join(", ")}] are not pictures. Give a .npy file.`);
  }
  const { width, height } = layout;
  const data = shrunk(picture, width, height);
  if (!data) {
    throw unreadable(
      name,
      `it is ${wide} by ${tall} pixels, but the model takes ${width} by ${height}. Resize it: a larger picture is read ` +
        "only if it repeats each pixel in a square block of one colour.",
    );
  }
  const area = width * height;
  const colour = (channel: number, pixel: number): number => data[(planes < 3 ? 0 : channel) * area + pixel];
  const opacity = (pixel: number): number => planes % 2 === 0 ? data[(planes - 1) * area + pixel] : 1;
  const grey = (pixel: number): number => {
    // Equal channels are passed through, so that a grey picture saved in colour reads the same, bit for bit.
    const [red, green, blue] = [0, 1, 2].map((channel) => colour(channel, pixel));
    return red === green && green === blue ? red : LUMA[0] * red + LUMA[1] * green + LUMA[2] * blue;
  };
  if (kind === "mask") {
    const [greys, clear] = [grey, (pixel: number) => 1 - opacity(pixel)]
      .map((valueAt) => Float64Array.from({ length: area }, (_, pixel) => valueAt(pixel)));
    const varies = (values: Float64Array): boolean => values.some((value) => value !== values[0]);
    if (varies(greys) && varies(clear)) {
      throw unreadable(
        name,
        "both its colours and its transparency vary, so either could be the mask. Flatten it to black and white.",
      );
    }
    return { data: varies(clear) ? clear : greys, shape: [height, width] };
  }
  const { channels, channelsLast } = layout;
  const values = Float64Array.from({ length: channels * area }, (_, i) => {
    const [channel, pixel] = channelsLast ? [i % channels, Math.floor(i / channels)] : [Math.floor(i / area), i % area];
    return 2 * (channels === 1 ? grey(pixel) : channel === 3 ? opacity(pixel) : colour(channel, pixel)) - 1;
  });
  return { data: values, shape };
}

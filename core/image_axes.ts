/** How a sample's axes hold an image. */
export interface ImageAxes {
  readonly channels: number;
  readonly height: number;
  readonly width: number;
  readonly channelsLast: boolean;
}

/** Whether a picture can have this many channels: grey, RGB or RGBA. */
export function isChannels(length: number): boolean {
  return length === 1 || length === 3 || length === 4;
}

/** Reads a shape as [H, W], [C, H, W] or [H, W, C]. Where neither end suits a picture, as in a latent, C is first. */
export function imageAxes(shape: readonly number[]): ImageAxes | undefined {
  if (shape.length === 2) return { channels: 1, height: shape[0], width: shape[1], channelsLast: false };
  if (shape.length !== 3) return undefined;
  const [a, b, c] = shape;
  // Where both ends could be the channels, as in [4, 4, 3], take the reading that gives a square, else the first.
  return isChannels(c) && (!isChannels(a) || (a === b && b !== c))
    ? { channels: c, height: a, width: b, channelsLast: true }
    : { channels: a, height: b, width: c, channelsLast: false };
}

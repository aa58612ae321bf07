import { encode } from "fast-png";
import { InputError } from "../core/errors.ts";
import { viewOf } from "./elements.ts";
import { unreadable } from "./fault.ts";
import { type PngParts, readParts } from "./png/chunks.ts";
import { readSamples } from "./png/scan_lines.ts";
import type { Tensor } from "./tensor.ts";

/** A picture with 8 bits per sample. */
export interface Image {
  /** Pixels across. */
  readonly width: number;
  /** Pixels down. */
  readonly height: number;
  /** 1 for grey, 2 for grey and alpha, 3 for RGB, 4 for RGBA. */
  readonly channels: number;
  /** The pixels row by row, with each pixel's channels side by side. */
  readonly data: Uint8Array;
}

/**
 * Reads any PNG as [channels, height, width] with values from 0 to 1. The channels are grey, grey and alpha, RGB or
 * RGBA. A palette gives RGB, and transparent entries or a transparent colour add alpha.
 */
export function decodePng(bytes: Uint8Array, name: string): Tensor {
  const parts = readParts(bytes, name);
  const stored = readSamples(parts, name);
  const channels = (parts.palette ? 3 : parts.samples) + (parts.transparency ? 1 : 0);
  const data = new Float32Array(channels * parts.height * parts.width);
  if (parts.palette) lookUpColours(stored, parts, data, name);
  else scaleSamples(stored, parts, data);
  return { data, shape: [channels, parts.height, parts.width] };
}

function lookUpColours(indices: Uint16Array, parts: PngParts, data: Float32Array, name: string): void {
  const palette = parts.palette!;
  const pixels = indices.length;
  indices.forEach((index, pixel) => {
    if (3 * index + 3 > palette.length) throw unreadable(name, `a pixel has colour ${index}, which PLTE lacks.`);
    for (let channel = 0; channel < 3; channel++) data[channel * pixels + pixel] = palette[3 * index + channel] / 255;
    if (parts.transparency) data[3 * pixels + pixel] = (parts.transparency[index] ?? 255) / 255;
  });
}

function scaleSamples(stored: Uint16Array, { depth, samples, transparency }: PngParts, data: Float32Array): void {
  const white = 2 ** depth - 1;
  for (let i = 0; i < stored.length; i++) data[i] = stored[i] / white;
  if (!transparency) return;
  const pixels = stored.length / samples;
  for (let sample = 0; sample < samples; sample++) {
    const clear = viewOf(transparency).getUint16(2 * sample) & white;
    for (let pixel = 0; pixel < pixels; pixel++) {
      if (stored[sample * pixels + pixel] !== clear) data[stored.length + pixel] = 1;
    }
  }
}

/** Writes a picture as PNG. */
export function encodePng({ width, height, channels, data }: Image): Uint8Array {
  const whole = [width, height, channels].every((length) => Number.isInteger(length) && length > 0);
  if (!whole || channels > 4 || data.length !== width * height * channels) {
    throw new InputError(
      `Cannot write a PNG of ${width} by ${height} pixels and ${channels} channels from ${data.length} bytes: it ` +
        "takes at least one pixel, 1 to 4 channels and one byte for each.",
    );
  }
  return encode({ width, height, channels, data, depth: 8 });
}

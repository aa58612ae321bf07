import type { Image } from "../png.ts";
import { GLYPHS } from "./font.ts";

/** Red, green and blue, from 0 to 255. */
export type Colour = readonly [number, number, number];

/** Pixels per unit of the font's grid, and from one letter to the next. */
const FONT_SCALE = 1.6;
const ADVANCE = 10;
const PEN_RADIUS = 0.7;

/** A white RGB picture to draw on. Whatever falls outside it is dropped. */
export class Canvas implements Image {
  /** Pixels across. */
  readonly width: number;
  /** Pixels down. */
  readonly height: number;
  /** Red, green and blue. */
  readonly channels = 3;
  /** The pixels, row by row. */
  readonly data: Uint8Array;

  constructor(width: number, height: number) {
    this.width = width;
    this.height = height;
    this.data = new Uint8Array(3 * width * height).fill(255);
  }

  /** Lays `colour` over one pixel. */
  blend(x: number, y: number, colour: Colour, opacity = 1): void {
    if (x < 0 || y < 0 || x >= this.width || y >= this.height) return;
    const at = 3 * (y * this.width + x);
    for (let c = 0; c < 3; c++) this.data[at + c] += Math.round(opacity * (colour[c] - this.data[at + c]));
  }

  /** Fills a rectangle of whole pixels. */
  fill(left: number, top: number, width: number, height: number, colour: Colour): void {
    for (let y = top; y < top + height; y++) for (let x = left; x < left + width; x++) this.blend(x, y, colour);
  }

  /** Writes a line whose middle is at height `y`. `anchor` is the share of its width that lies left of `x`. */
  text(text: string, x: number, y: number, anchor: number, colour: Colour): void {
    const left = Math.round(x - anchor * (text.length * ADVANCE - 4));
    const top = Math.round(y - 3.5 * FONT_SCALE);
    [...text].forEach((character, index) => {
      for (let row = -2; row < 18; row++) {
        for (let column = -2; column < ADVANCE; column++) {
          const distance = distanceToGlyph(GLYPHS[character], column / FONT_SCALE, row / FONT_SCALE) * FONT_SCALE;
          const cover = Math.min(1, PEN_RADIUS + 0.5 - distance);
          if (cover > 0) this.blend(left + index * ADVANCE + column, top + row, colour, cover);
        }
      }
    });
  }
}

function distanceToGlyph(glyph: string, x: number, y: number): number {
  let nearest = Infinity;
  for (const stroke of glyph.split(" ")) {
    for (let at = 0; at + 4 <= stroke.length; at += 2) {
      const [x0, y0, x1, y1] = Array.from(stroke.slice(at, at + 4), Number);
      const [dx, dy] = [x1 - x0, y1 - y0];
      const along = Math.max(0, Math.min(1, ((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1)));
      nearest = Math.min(nearest, Math.hypot(x - x0 - along * dx, y - y0 - along * dy));
    }
  }
  return nearest;
}

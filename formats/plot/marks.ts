import { type Axis, fitAxis, matchScales, shareOf } from "./axis.ts";
import type { Canvas, Colour } from "./canvas.ts";

/** The width of the plotting area in pixels. */
export const SIDE = 640;

/** From sparse to dense. */
const RAMP: readonly Colour[] = [[49, 104, 190], [36, 56, 140], [124, 44, 140], [222, 84, 88], [252, 190, 70]];
const BAR: Colour = [66, 120, 200];

/** The data's part of a chart. It keeps counts, never points, so its memory is fixed. */
export interface Marks {
  /** The height of the plotting area in pixels. */
  readonly height: number;
  /** Counts a point. Gives false if it lies outside the axes. */
  add(x: number, y: number): boolean;
  /** The horizontal and vertical axes, once every point is in. */
  axes(): readonly [Axis, Axis];
  /** Paints the plotting area, whose top left corner is given. */
  draw(canvas: Canvas, left: number, top: number): void;
}

/** Dots that shrink as there are more of them, coloured by how many overlap. The axes fit the first points. */
export function scatter(firstX: Float64Array, firstY: Float64Array, samples: number): Marks {
  const axes = matchScales(fitAxis(firstX), fitAxis(firstY));
  const counts = new Float64Array(SIDE * SIDE);
  return {
    height: SIDE,
    axes: () => axes,
    add(x, y) {
      const column = Math.floor(shareOf(axes[0], x) * SIDE);
      const row = Math.floor((1 - shareOf(axes[1], y)) * SIDE);
      const inside = column >= 0 && column < SIDE && row >= 0 && row < SIDE;
      if (inside) counts[row * SIDE + column]++;
      return inside;
    },
    draw(canvas, left, top) {
      const ink = spread(counts, Math.max(1, Math.min(3.5, 5.4 - 0.9 * Math.log10(samples + 1))));
      // With few overlaps the warm end of the ramp would show chance as structure.
      const densest = ink.reduce((most, value) => Math.max(most, value), 24);
      ink.forEach((value, at) => {
        if (value === 0) return;
        const colour = rampAt(Math.max(0, (value - 1) / (densest - 1)) ** 0.7);
        canvas.blend(left + at % SIDE, top + Math.floor(at / SIDE), colour, 1 - Math.exp(-0.9 * value));
      });
    },
  };
}

/** Turns each count into a disc with a soft edge. */
function spread(counts: Float64Array, radius: number): Float64Array {
  const ink = new Float64Array(counts.length);
  const reach = Math.ceil(radius);
  counts.forEach((count, at) => {
    if (count === 0) return;
    const [column, row] = [at % SIDE, Math.floor(at / SIDE)];
    for (let y = Math.max(0, row - reach); y <= Math.min(SIDE - 1, row + reach); y++) {
      for (let x = Math.max(0, column - reach); x <= Math.min(SIDE - 1, column + reach); x++) {
        ink[y * SIDE + x] += count * Math.max(0, Math.min(1, radius + 0.5 - Math.hypot(x - column, y - row)));
      }
    }
  });
  return ink;
}

function rampAt(share: number): Colour {
  const position = share * (RAMP.length - 1);
  const stop = Math.min(Math.floor(position), RAMP.length - 2);
  const mix = (c: number) => RAMP[stop][c] + (position - stop) * (RAMP[stop + 1][c] - RAMP[stop][c]);
  return [mix(0), mix(1), mix(2)];
}

/** Bars of counts, more of them for more samples. The axis fits the first values. */
export function histogram(first: Float64Array, samples: number): Marks {
  const height = 420;
  const axis = fitAxis(first);
  // Each choice divides SIDE, so that all bars are equally wide.
  const bars = [10, 20, 32, 40, 64, 80].find((count) => count >= 3 * Math.cbrt(samples)) ?? 128;
  const counts = new Float64Array(bars);
  const countAxis = (): Axis => ({ low: 0, high: 1.05 * Math.max(1, ...counts) });
  return {
    height,
    axes: () => [axis, countAxis()],
    add(x) {
      const bar = Math.floor(shareOf(axis, x) * bars);
      const inside = bar >= 0 && bar < bars;
      if (inside) counts[bar]++;
      return inside;
    },
    draw(canvas, left, top) {
      const width = SIDE / bars;
      counts.forEach((count, bar) => {
        const tall = Math.ceil(shareOf(countAxis(), count) * height);
        canvas.fill(left + bar * width + 1, top + height - tall, width - 1, tall, BAR);
      });
    },
  };
}

/** Runs a network over a large picture in overlapping tiles, which are blended as diffusers' `enable_tiling` does. */

/** Channels of one picture, flat and row-major. */
export interface Planes {
  readonly data: Float32Array | Float64Array;
  /** Channels, height and width. */
  readonly shape: readonly number[];
}

/** The share of a tile that the next one covers again. */
const OVERLAP = 0.25;

/** Calls `visit` for each value in the corner of a shape that has this height and width. */
function each(channels: number, height: number, width: number, visit: (c: number, y: number, x: number) => void): void {
  for (let c = 0; c < channels; c++) for (let y = 0; y < height; y++) for (let x = 0; x < width; x++) visit(c, y, x);
}

const at = ({ shape }: Planes, c: number, y: number, x: number): number => (c * shape[1] + y) * shape[2] + x;

function blank(channels: number, height: number, width: number): Planes {
  return { data: new Float32Array(channels * height * width), shape: [channels, height, width] };
}

function cut(whole: Planes, top: number, left: number, side: number): Planes {
  const [channels, height, width] = whole.shape;
  const tile = blank(channels, Math.min(side, height - top), Math.min(side, width - left));
  each(channels, tile.shape[1], tile.shape[2], (c, y, x) => {
    tile.data[at(tile, c, y, x)] = whole.data[at(whole, c, top + y, left + x)];
  });
  return tile;
}

/** Fades a tile in from the one above it (axis 1) or to its left (axis 2). */
function fadeIn(tile: Planes, before: Planes, axis: 1 | 2, overlap: number): void {
  const [channels, height, width] = tile.shape;
  const extent = Math.min(overlap, tile.shape[axis], before.shape[axis]);
  const shift = before.shape[axis] - extent;
  each(channels, axis === 1 ? extent : height, axis === 2 ? extent : width, (c, y, x) => {
    const old = before.data[axis === 1 ? at(before, c, y + shift, x) : at(before, c, y, x + shift)];
    tile.data[at(tile, c, y, x)] = old + (axis === 1 ? y : x) / extent * (tile.data[at(tile, c, y, x)] - old);
  });
}

/** What `map` makes of a picture, from tiles of this side. `zoom` is how much longer it makes each side. */
export async function inTiles(
  whole: Planes,
  side: number,
  zoom: number,
  map: (tile: Planes) => Promise<Planes>,
): Promise<Planes> {
  const [, height, width] = whole.shape;
  if (Math.max(height, width) <= side) return await map(whole);
  const stride = side * (1 - OVERLAP);
  let [out, above] = [undefined as Planes | undefined, [] as Planes[]];
  for (let top = 0; top < height; top += stride) {
    const row: Planes[] = [];
    for (let left = 0; left < width; left += stride) {
      const tile = await map(cut(whole, top, left, side));
      if (top > 0) fadeIn(tile, above[row.length], 1, side * OVERLAP * zoom);
      if (left > 0) fadeIn(tile, row[row.length - 1], 2, side * OVERLAP * zoom);
      row.push(tile);
      const [channels, rows, columns] = tile.shape;
      const target = out ??= blank(channels, height * zoom, width * zoom);
      each(channels, Math.min(rows, stride * zoom), Math.min(columns, stride * zoom), (c, y, x) => {
        target.data[at(target, c, top * zoom + y, left * zoom + x)] = tile.data[at(tile, c, y, x)];
      });
    }
    above = row;
  }
  return out!;
}

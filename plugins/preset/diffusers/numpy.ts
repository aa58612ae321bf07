/** Number sequences, rounded as NumPy and PyTorch round them. The last bit decides a timestep that is then truncated. */

const { fround } = Math;

/** `count` values from `start` to `stop`. One value is `start`. */
export function linspace(start: number, stop: number, count: number): number[] {
  const stride = (stop - start) / (count - 1);
  return Array.from({ length: count }, (_, i) => i === 0 ? start : i === count - 1 ? stop : i * stride + start);
}

/** PyTorch's linspace in single precision, which works inwards from both ends. */
export function linspace32(start: number, stop: number, count: number): number[] {
  const [first, last] = [fround(start), fround(stop)];
  const stride = fround(fround(last - first) / (count - 1));
  return Array.from(
    { length: count },
    (_, i) => fround(i < count >> 1 ? first + stride * i : last - stride * (count - 1 - i)),
  );
}

/** The first `count` values of a range, whose stride is the difference of its first two values as they are stored. */
export function arange(start: number, stride: number, count: number): number[] {
  const stored = (start + stride) - start;
  return Array.from({ length: count }, (_, i) => start + i * stored);
}

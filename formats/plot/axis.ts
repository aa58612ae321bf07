/** The values at the two ends of an axis. */
export interface Axis {
  /** The left or bottom end. */
  readonly low: number;
  /** The right or top end. */
  readonly high: number;
}

/** Values beyond this are left off a chart, so that no span overflows. */
const LARGEST = 1e300;

/** An axis that holds the values with a margin, but for strays so far out that they would squash the rest. */
export function fitAxis(values: Float64Array): Axis {
  const sorted = values.filter((value) => Math.abs(value) < LARGEST).sort();
  if (sorted.length === 0) return { low: -1, high: 1 };
  const tail = Math.floor(sorted.length / 200);
  const [lower, upper] = [sorted[tail], sorted[sorted.length - 1 - tail]];
  const reach = upper - lower || Infinity;
  const low = sorted.find((value) => value >= lower - reach)!;
  const high = sorted.findLast((value) => value <= upper + reach)!;
  const size = Math.max(Math.abs(low), Math.abs(high));
  const margin = high - low > Math.max(1e-7 * size, 1 / LARGEST) ? 0.05 * (high - low) : Math.max(0.1 * size, 1);
  return { low: low - margin, high: high + margin };
}

/** Both axes at one scale, so that a circle stays round, unless their spans are too different for that. */
export function matchScales(x: Axis, y: Axis): [Axis, Axis] {
  const spans = [x.high - x.low, y.high - y.low];
  const span = Math.max(...spans);
  if (span > 4 * Math.min(...spans)) return [x, y];
  const widen = ({ low, high }: Axis) => ({ low: (low + high - span) / 2, high: (low + high + span) / 2 });
  return [widen(x), widen(y)];
}

/** Where a value lies on an axis: 0 at the low end and 1 at the high end. */
export function shareOf({ low, high }: Axis, value: number): number {
  return (value - low) / (high - low);
}

/** Round values along an axis, 1, 2 or 5 times a power of ten apart and at least `finest` apart. */
export function ticksOf({ low, high }: Axis, finest = 0): { value: number; label: string }[] {
  const size = Math.max(Math.abs(low), Math.abs(high));
  // Long labels need more room.
  const least = Math.max((high - low) / (size > 1000 * (high - low) ? 5 : 8), finest);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= least * (1 - 1e-9))!;
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => {
    const value = Number(((first + index) * step).toPrecision(12));
    const extreme = value !== 0 && (size >= 1e6 || size < 1e-3);
    return { value, label: extreme ? value.toExponential().replace("+", "") : String(value) };
  });
}

/** At most about eight round values along an axis whose ends are logarithms to base 10. */
export function logTicksOf({ low, high }: Axis): number[] {
  const decades = high - low;
  const leading = decades < 0.8 ? [1, 1.5, 2, 3, 4, 5, 7] : decades < 2.4 ? [1, 2, 5] : decades < 3.4 ? [1, 3] : [1];
  const ticks: number[] = [];
  for (let power = Math.floor(low); power <= high; power += Math.ceil(decades / 9)) {
    ticks.push(...leading.map((digit) => Number(`${digit}e${power}`)));
  }
  return ticks.filter((tick) => tick >= 10 ** low && tick <= 10 ** high);
}

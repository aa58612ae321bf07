// Timing: the sides take turns, so that whatever else the machine does slows them alike.

/** The median of some measurements, and their lower and upper quartiles. */
export interface Spread {
  readonly median: number;
  readonly low: number;
  readonly high: number;
}

/** One piece of work that has been measured. */
export interface Outcome {
  readonly name: string;
  /** halfstep's own time or memory, with its unit. */
  readonly ours: string;
  /** A ratio for each thing that halfstep was compared with. */
  readonly ratios: Readonly<Record<string, Spread>>;
}

/** A call to time. It may return a promise. */
export type Act = () => unknown;

/** How long a race takes: each side's warm-up and turns last at least so many milliseconds. */
export interface Pace {
  readonly warmUp: number;
  readonly turn: number;
  readonly rounds: number;
}

const RUN_PACE: Pace = { warmUp: 120, turn: 15, rounds: 7 };

/** The spread of some measurements. */
export function spreadOf(values: readonly number[]): Spread {
  const sorted = values.toSorted((a, b) => a - b);
  const at = (share: number): number => {
    const position = share * (sorted.length - 1);
    return (sorted[Math.floor(position)] + sorted[Math.ceil(position)]) / 2;
  };
  return { median: at(0.5), low: at(0.25), high: at(0.75) };
}

/** The spread of the ratios within each round. */
export function ratioOf(above: readonly number[], below: readonly number[]): Spread {
  return spreadOf(above.map((value, round) => value / below[round]));
}

/** A number to two or three significant digits. */
export function figure(value: number): string {
  return value >= 100 ? value.toFixed(0) : value.toPrecision(value >= 1 ? 3 : 2);
}

/** The median of times in milliseconds, with its unit. */
export function duration(times: readonly number[]): string {
  const { median } = spreadOf(times);
  return median < 1 ? `${figure(1000 * median)} µs` : `${figure(median)} ms`;
}

/** Milliseconds per call. */
async function turn(act: Act, calls: number): Promise<number> {
  const start = performance.now();
  for (let i = 0; i < calls; i++) {
    const result = act();
    if (result instanceof Promise) await result;
  }
  return (performance.now() - start) / calls;
}

/** Each side's milliseconds per call in each round, with no warm-up. A turn is one call, unless `calls` says more. */
export async function inTurns(sides: readonly Act[], rounds: number, calls?: readonly number[]): Promise<number[][]> {
  const times = sides.map((): number[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [i, act] of sides.entries()) times[i].push(await turn(act, calls?.[i] ?? 1));
  }
  return times;
}

/** Warms each side up, and returns its milliseconds per call in each round. */
export async function race(sides: readonly Act[], pace: Pace = RUN_PACE): Promise<number[][]> {
  const calls: number[] = [];
  for (const act of sides) {
    let least = Infinity;
    const end = performance.now() + pace.warmUp;
    for (let count = 1; performance.now() < end || least === Infinity; count = Math.ceil(1 / least)) {
      least = Math.min(least, Math.max(1e-5, await turn(act, count)));
    }
    calls.push(Math.ceil(pace.turn / least));
  }
  return inTurns(sides, pace.rounds, calls);
}

/** Races halfstep against its peers. Each ratio is the peer's time over halfstep's. */
export async function speedUps(name: string, ours: Act, peers: Record<string, Act>, pace?: Pace): Promise<Outcome> {
  const [mine, ...theirs] = await race([ours, ...Object.values(peers)], pace);
  const ratios = Object.keys(peers).map((peer, i) => [peer, ratioOf(theirs[i], mine)]);
  return { name, ours: duration(mine), ratios: Object.fromEntries(ratios) };
}

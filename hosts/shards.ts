/** Cuts a run into shards by sample index, and puts their reports together again. Threads and jobs both do. */
import { type Conditioning, flattenNumbers, type Numbers } from "../core/conditioning.ts";
import { InputError } from "../core/errors.ts";
import { sizeOf } from "../core/limits.ts";
import type { Plan, Report } from "../core/run/events.ts";
import { checkRunOptions, type RunOptions, toRequest } from "../core/run/request.ts";
import type { Sampler } from "../core/sampler.ts";

/** A checked run, ready to be cut. */
export interface Sharding {
  readonly plan: Plan;
  readonly seed: number;
  readonly first: number;
  /** The options that make `count` samples, `offset` into the run. They are plain data, and name no back end. */
  slice(offset: number, count: number): RunOptions;
}

/** What a shard adds to a report. */
export interface Tally {
  /** Model rows over all its samples. Unlike means, these add up without rounding. */
  readonly rows: number;
  readonly rounds: number;
  readonly warnings: readonly string[];
}

/**
 * Each shard of a target tests for itself whether its chains have settled. Among few chains the test sees little, so
 * shards hold `wanted` chains where the run has enough to share, and threads never split a run finer than `least`.
 */
export const CHAINS = { wanted: 1024, least: 256 } as const;

/** The tally of no samples. */
export const NO_TALLY: Tally = { rows: 0, rounds: 0, warnings: [] };

/** The tally of a shard's report. */
export function tallyOf({ evaluations, samples, rounds, warnings }: Report): Tally {
  return { rows: Math.round(evaluations * samples), rounds, warnings };
}

/** The tally of two shards. */
export function addTallies(a: Tally, b: Tally): Tally {
  const warnings = [...new Set([...a.warnings, ...b.warnings])];
  return { rows: a.rows + b.rows, rounds: Math.max(a.rounds, b.rounds), warnings };
}

/** The report that one run of all the shards would give. */
export function mergedReport(
  { plan, seed, first }: Omit<Sharding, "slice">,
  { rows, rounds, warnings }: Tally,
  seconds: number,
): Report {
  const { samples, shape, backend, names } = plan;
  const evaluations = rows / samples;
  return { samples, shape, seed, first, backend, evaluations, rounds, seconds, warnings, ...names && { names } };
}

/** The bytes of one sample. */
export function sampleBytes({ shape, precision }: Pick<Plan, "shape" | "precision">): number {
  return sizeOf(shape) * (precision === "f64" ? 8 : 4);
}

/** A conditioning value as flat numbers, and whether it cycles. */
export function flatInput(name: string, value: Conditioning[string]): { table: Float64Array; cycles: boolean } {
  const cycles = typeof value === "object" && value !== null && "cycle" in value;
  return { table: flattenNumbers(cycles ? value.cycle : value as Numbers, `conditioning.${name}`), cycles };
}

/** Each conditioning input as a function of the shard. */
async function cutConditioning(
  sampler: Sampler,
  { conditioning, backend, signal }: RunOptions,
  samples: number,
): Promise<(offset: number, count: number) => Conditioning> {
  const inputs = Object.entries({ ...sampler.spec.conditioning as Conditioning, ...conditioning })
    .flatMap(([name, value]) => value === undefined ? [] : [{ name, ...flatInput(name, value), size: 0 }]);
  const allCycling = Object.fromEntries(inputs.map(({ name, table }) => [name, { cycle: table }]));
  for (const input of inputs) {
    if (input.cycles || input.table.length % samples !== 0) continue;
    // Four numbers may be one entry or four. Only the model knows, and a run of one sample takes nothing but one.
    const probe = { samples: 1, backend, signal, conditioning: { ...allCycling, [input.name]: input.table } };
    await sampler.plan(probe).catch((error: unknown) => {
      if (!(error instanceof InputError)) throw error;
      input.size = input.table.length / samples;
    });
  }
  return (offset, count) =>
    Object.fromEntries(inputs.map(({ name, table, cycles, size }) => [
      name,
      cycles ? { cycle: table } : size > 0 ? table.slice(offset * size, (offset + count) * size) : table,
    ]));
}

/** Checks a run as `sampler.plan` does, and prepares its per-sample arrays for cutting. */
export async function shardRun(sampler: Sampler, options: RunOptions): Promise<Sharding> {
  const plan = await sampler.plan(options);
  const { samples, seed, first, strength, start, image, mask } = toRequest(checkRunOptions(options), {
    shape: plan.shape,
    latentShape: plan.latentShape ?? plan.shape,
  });
  const conditioningAt = await cutConditioning(sampler, options, samples);
  const width = sizeOf(plan.shape);
  return {
    plan,
    seed,
    first,
    slice(offset, count): RunOptions {
      // A copy, since a message would carry the whole buffer behind a view.
      const rows = (values?: Float64Array): Float64Array | undefined =>
        values?.length === width ? values : values?.slice(offset * width, (offset + count) * width);
      return {
        samples: count,
        seed,
        first: first + offset,
        batch: plan.batch,
        strength,
        start: rows(start),
        image: rows(image),
        mask: rows(mask),
        conditioning: conditioningAt(offset, count),
      };
    },
  };
}

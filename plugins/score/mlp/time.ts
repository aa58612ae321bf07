/** The features through which an MLP sees the time. */
import { type Batch, describe, InputError, type Matrix, type Ops, type Query, suggest } from "../../../plugin.ts";
import type { Tensor } from "../../../formats/tensor.ts";
import type { RawTime, SinusoidalTime } from "./settings.ts";

/** One kind of features. */
export interface TimeFeatures {
  /** How many there are. */
  readonly width: number;
  /** What the first layer's columns for them are multiplied by. Default 1. */
  readonly scale?: number;
  /** For features that are sin(frequencies t + phases). */
  readonly waves?: { readonly frequencies: Matrix; readonly phases: Float64Array };
  /** Set when there are features for whole timesteps only. */
  readonly isWhole?: boolean;
  /** Starts a run. The function gives a row for each row of a query, or a single row if they share their time. */
  bind(ops: Ops): (query: Query) => Batch;
}

/** The number that features are made of, as a batch of width 1. */
function argumentOf(ops: Ops, { time, levels }: Query, of: RawTime["of"] = "time"): Batch {
  const logSnr = (level: number): number => {
    if (level < Infinity) return -2 * Math.log(level);
    throw new InputError(
      'The log-SNR is infinite at pure noise. Give a "scheduler" that starts lower, such as "exponential".',
    );
  };
  const values = of === "time" ? time : ops.perRow(levels, logSnr);
  return ops.upload(typeof values === "number" ? [values] : values, 1);
}

/** The time itself. */
export function rawFeatures({ scale, of }: RawTime): TimeFeatures {
  return { width: 1, scale, bind: (ops) => (query) => argumentOf(ops, query, of) };
}

function frequenciesOf(time: SinusoidalTime, spare: number, tensors: ReadonlyMap<string, Tensor>): ArrayLike<number> {
  const { frequencies, size = Math.max(2, spare - spare % 2), maxPeriod = 10_000, shift = 0 } = time;
  if (typeof frequencies === "string" && !tensors.has(frequencies)) {
    throw new InputError(`it has no tensor ${describe(frequencies)}. ${suggest(frequencies, [...tensors.keys()])}`);
  }
  if (frequencies) return typeof frequencies === "string" ? tensors.get(frequencies)!.data : frequencies;
  const half = size / 2;
  if (shift >= half) throw new InputError(`"time.shift" must be below ${half}, half the features, received ${shift}.`);
  return Array.from({ length: half }, (_, i) => maxPeriod ** (-i / (half - shift)));
}

/** Sines and cosines. By default they fill the `spare` inputs of the first layer. */
export function waveFeatures(time: SinusoidalTime, spare: number, tensors: ReadonlyMap<string, Tensor>): TimeFeatures {
  const { scale = 1, layout = "sin-cos", of } = time;
  const frequencies = frequenciesOf(time, spare, tensors);
  const [half, width] = [frequencies.length, 2 * frequencies.length];
  const [values, phases] = [new Float64Array(width), new Float64Array(width)];
  for (let feature = 0; feature < width; feature++) {
    const cosine = layout === "interleaved" ? feature % 2 === 1 : feature < half === (layout === "cos-sin");
    values[feature] = scale * frequencies[layout === "interleaved" ? feature >> 1 : feature % half];
    phases[feature] = cosine ? Math.PI / 2 : 0;
  }
  const matrix = { outputs: width, inputs: 1, values };
  return {
    width,
    waves: { frequencies: matrix, phases },
    bind(ops) {
      const offsets = ops.constant(phases, width);
      return (query) => ops.dense(argumentOf(ops, query, of), matrix, offsets, "sin");
    },
  };
}

/** The row of a learned table, for a whole timestep. */
export function tableFeatures({ outputs: rows, inputs: width, values }: Matrix): TimeFeatures {
  const rowOf = (time: number): number => {
    if (time >= 0 && time < rows) return time;
    throw new InputError(
      `The network has learned ${rows} timesteps, and is asked about timestep ${time}. Check the "process".`,
    );
  };
  return {
    width,
    isWhole: true,
    bind(ops) {
      const table = ops.constant(values, width);
      return ({ time }) => ops.gather(table, Int32Array.from(typeof time === "number" ? [time] : time, rowOf));
    },
  };
}

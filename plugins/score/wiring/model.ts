/** A wired network as a model. Whoever runs the network only has to answer one call on ready tensors. */
import * as Effect from "effect/Effect";
import {
  atRow,
  type BackendError,
  type Evaluate,
  type HostInput,
  type Model,
  onHost,
  type Ops,
  type Query,
  sizeOf,
  type Values,
} from "../../../plugin.ts";
import type { Shaped } from "../../onnx/tensors.ts";
import type { Part } from "./assign.ts";
import { type Column, feedsOf, padded, partition, predictionIn, roundOf } from "./calls.ts";
import { lengthWarnings, shapeFor } from "./lengths.ts";
import type { Signature } from "./signature.ts";
import { needsOf, STEP_SOURCES, stepConditions } from "./sources.ts";

/** How a network is reached. */
export interface Caller {
  /** The most rows in one call, where the network fixes none. */
  readonly maxRows?: number;
  /** How many of a round's calls may be under way at once. Default 1. */
  readonly concurrency?: number;
  /** Computes the output. */
  call(feeds: Record<string, Shaped<Values>>, signal: AbortSignal): Promise<Shaped<Values>>;
}

const sourcesOf = ({ feeds }: Signature): string[] => feeds.flatMap(({ parts }) => parts.map(({ source }) => source));

/** All that a signature says of a model. */
export function declaredModel(signature: Signature): Omit<Model, "bind"> {
  const { shape, inputs, integerTime, fixedRows } = signature;
  return {
    ...needsOf(sourcesOf(signature)),
    shape,
    shapeFor: (run) => shapeFor(signature, run),
    inputs,
    integerTime,
    batchRows: fixedRows,
  };
}

/** The operations with the network's own shape, which a score that wraps it need not share. */
export function ownShaped(ops: Ops, { shape }: Signature): Ops {
  return ops.resized || shape.includes(0) ? ops : { ...ops, shape };
}

/** The columns of a query, by part. The state is left out, as it may have to stay on a device. */
export function columnsOf(
  ops: Ops,
  query: Query,
  signature: Signature,
): Effect.Effect<(part: Part) => Column | undefined, BackendError> {
  const free = Object.fromEntries(Object.entries(query.conditions).map(([name, { shape }]) => [name, shape]));
  for (const line of lengthWarnings(signature, ops.shape, free)) ops.warn(line);
  // Flux's scheduler config counts time to 1000, and only its pipeline's code divides that again.
  if (signature.inputs.img_ids && signature.inputs.txt_ids && atRow(query.time, 0) > 1) {
    ops.warn(
      'The network has the inputs of Flux, whose time ends at 1, and is told more. Set "process" to { "type": "flow" }.',
    );
  }
  const sources = sourcesOf(signature);
  const wanted = Object.fromEntries(STEP_SOURCES.filter((source) => sources.includes(source)).map((s) => [s, s]));
  return Effect.map(stepConditions(ops, query, wanted), (stepped) => ({ source, name }) => {
    if (source === "time") return { table: new Float64Array(query.x.rows).map((_, row) => atRow(query.time, row)) };
    const condition = source === "conditioning" ? query.conditions[name] : stepped[source];
    const shape = source === "conditioning" ? free[name] ?? signature.inputs[name].shape : undefined;
    return condition && { ...condition, shape: source === "previous" ? ops.shape : shape };
  });
}

/** Answers queries from the host, in as many calls as the network's batch axes demand. */
export function bindCaller(
  ops: Ops,
  signature: Signature,
  { maxRows = Infinity, concurrency = 1, call }: Caller,
): Evaluate {
  const width = sizeOf(ops.shape);
  const answer = (columnOf: (part: Part) => Column | undefined) => async ({ x, rows, signal }: HostInput) => {
    const state = { shape: ops.shape, table: x };
    const round = roundOf(signature.feeds, (part) => part.source === "state" ? state : columnOf(part));
    const result = new Float64Array(rows * width);
    const callOn = (own: readonly number[]): Effect.Effect<void> =>
      Effect.promise(async (stopped) => {
        const sent = padded(own, signature);
        const values = predictionIn(
          signature,
          await call(feedsOf(signature, round, sent), stopped),
          sent.length,
          ops.shape,
        );
        own.forEach((row, i) => result.set(values.subarray(i * width, (i + 1) * width), row * width));
      });
    const calls = partition(round, rows, signature.fixedRows ?? maxRows);
    await Effect.runPromise(Effect.forEach(calls, callOn, { concurrency, discard: true }), { signal });
    return result;
  };
  // Conditions are left out of the host's call, which would copy them for every row.
  return (query) =>
    Effect.flatMap(columnsOf(ops, query, signature), (of) => onHost(ops, { ...query, conditions: {} }, answer(of)));
}

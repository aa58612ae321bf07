import { ModelError } from "../../../core/errors.ts";
import { sizeOf } from "../../../core/limits.ts";
import type { HostInput } from "../../../core/model.ts";
import { type OnnxRuntime, QUIET, type Session } from "./runtime.ts";
import type { Feed, Signature } from "./signature.ts";
import { toTensor, valuesOf } from "./tensors.ts";

/** An input with its values for every row. */
type Column = readonly [feed: Feed, values: Float32Array | Float64Array];

function rowOf([{ shape }, values]: Column, row: number): Float32Array | Float64Array {
  const size = sizeOf(shape);
  return values.subarray(row * size, (row + 1) * size);
}

/** The rows of each call: they agree on every input that has no batch axis, and number at most `most`. */
function partition(columns: readonly Column[], rows: number, most: number): number[][] {
  const shared = columns.filter(([feed]) => !feed.batched);
  const calls: number[][] = [];
  const filling = new Map<string, number[]>();
  for (let row = 0; row < rows; row++) {
    const key = shared.map((column) => rowOf(column, row)).join();
    let call = filling.get(key);
    if (!call || call.length === most) {
      filling.set(key, call = []);
      calls.push(call);
    }
    call.push(row);
  }
  return calls;
}

/** Evaluates any rows, in as many calls as the model's batch axes demand. */
export async function callModel(
  runtime: OnnxRuntime,
  session: Session,
  signature: Signature,
  { x, time, rows, conditioning, signal }: HostInput,
): Promise<Float64Array> {
  const columns: Column[] = [
    [signature.x, x],
    [signature.time, time],
    ...signature.conditioning.map((feed): Column => [feed, conditioning[feed.name]]),
  ];
  const width = sizeOf(signature.x.shape);
  const result = new Float64Array(rows * width);
  for (const call of partition(columns, rows, signature.fixedRows ?? Infinity)) {
    signal.throwIfAborted();
    const height = signature.fixedRows ?? call.length;
    const feeds = columns.map((column) => {
      const [{ name, type, shape, batched }] = column;
      const [count, size] = [batched ? height : 1, sizeOf(shape)];
      const values = new Float64Array(count * size);
      // Padding repeats a real row, since zeros need not be a valid time or label.
      for (let i = 0; i < count; i++) values.set(rowOf(column, call[i] ?? call[0]), i * size);
      return [name, toTensor(runtime, type, values, batched ? [height, ...shape] : shape)];
    });
    const answer = (await session.run(Object.fromEntries(feeds), [signature.output], QUIET))[signature.output];
    const values = valuesOf(answer);
    if (values.length !== height * width) {
      throw new ModelError(
        `The output "${signature.output}" has shape [${answer.dims.join(", ")}] for an input of shape ` +
          `[${[height, ...signature.x.shape].join(", ")}]. They must match: check "output" and "shape".`,
      );
    }
    call.forEach((row, i) => {
      for (let j = 0; j < width; j++) result[row * width + j] = values[i * width + j];
    });
  }
  return result;
}

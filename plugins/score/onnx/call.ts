import { type HostInput, ModelError, sizeOf } from "../../../plugin.ts";
import { type Column, columnsOf, gatherRows, padded, partition } from "./rows.ts";
import { type OnnxRuntime, QUIET, type Session, type Tensor } from "./runtime.ts";
import type { Signature } from "./signature.ts";
import { toTensor, valuesOf } from "./tensors.ts";

/** The runtime's tensors for a call on these rows, by the inputs' names. */
export function feedsOf(
  runtime: OnnxRuntime,
  columns: readonly Column[],
  rows: readonly number[],
): Record<string, Tensor> {
  return Object.fromEntries(columns.map((column) => {
    const [[{ name, type }], { data, shape }] = [column, gatherRows(column, rows)];
    return [name, toTensor(runtime, type, data, shape)];
  }));
}

/** Evaluates any rows, in as many calls as the model's batch axes demand. */
export async function callModel(
  runtime: OnnxRuntime,
  session: Session,
  signature: Signature,
  input: HostInput,
): Promise<Float64Array> {
  const { rows, signal } = input;
  const columns = columnsOf(signature, input);
  const width = sizeOf(signature.x.shape);
  const result = new Float64Array(rows * width);
  for (const call of partition(columns, rows, signature.fixedRows ?? Infinity)) {
    signal.throwIfAborted();
    const height = signature.fixedRows ?? call.length;
    const feeds = feedsOf(runtime, columns, padded(call, signature));
    const answer = (await session.run(feeds, [signature.output], QUIET))[signature.output];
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

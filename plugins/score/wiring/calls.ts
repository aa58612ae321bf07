/** Cuts a round's rows into the calls that a network's batch axes allow, and builds their tensors. */
import { describe, ModelError, sizeOf, type Values } from "../../../plugin.ts";
import type { Shaped } from "../../onnx/tensors.ts";
import type { Feed, Part } from "./assign.ts";
import { feedShape } from "./lengths.ts";
import { axesText, doubledAxis, isFixed } from "./ports.ts";
import { joinAxis, type Signature } from "./signature.ts";

/** One source's values for every row of a round. */
export interface Column {
  /** One row's shape; none for a scalar. */
  readonly shape?: readonly number[];
  /** The entries. */
  readonly table: Values;
  /** Each row's entry. Default: its own. */
  readonly index?: Int32Array;
}

/** The inputs that a round feeds, each with the columns of its parts. */
export type Round = ReadonlyMap<Feed, readonly Column[]>;

/** The round of these feeds, without the optional ones for which `columnOf` has nothing. */
export function roundOf(feeds: readonly Feed[], columnOf: (part: Part) => Column | undefined): Round {
  const entries = feeds.map((feed) => [feed, feed.parts.flatMap((part) => columnOf(part) ?? [])] as const);
  return new Map(entries.filter(([, columns]) => columns.length > 0));
}

/** The rows of each call: they agree on every input that has no batch axis, and number at most `most`. */
export function partition(round: Round, rows: number, most: number): number[][] {
  const shared = [...round].flatMap(([feed, columns]) => feed.batched ? [] : columns);
  const calls: number[][] = [];
  const filling = new Map<string, number[]>();
  for (let row = 0; row < rows; row++) {
    const key = shared.map(({ shape = [], table, index }) => {
      const entry = index?.[row] ?? row;
      return sizeOf(shape) === 1 ? table[entry] : entry;
    }).join();
    let call = filling.get(key);
    if (!call || call.length === most) {
      filling.set(key, call = []);
      calls.push(call);
    }
    call.push(row);
  }
  return calls;
}

/** A call's rows, filled up to a fixed batch with its first, since zeros need not be a valid time or label. */
export function padded(call: readonly number[], { fixedRows }: Signature): readonly number[] {
  return fixedRows === undefined ? call : Array.from({ length: fixedRows }, (_, i) => call[i] ?? call[0]);
}

function tensorOf(
  signature: Signature,
  feed: Feed,
  columns: readonly Column[],
  rows: readonly number[],
): Shaped<Values> {
  const shape = feedShape(signature, feed, columns.map((column) => column.shape));
  const taken = feed.batched ? rows : rows.slice(0, 1);
  const data = new (feed.port.type === "float32" ? Float32Array : Float64Array)(taken.length * sizeOf(shape));
  // Parts alternate in blocks: one block for each index of the axes before the channel axis.
  const axis = columns.length > 1 ? joinAxis(feed, signature) : 0;
  const [blocks, plane] = [sizeOf(shape.slice(0, axis)), sizeOf(shape.slice(axis + 1))];
  const lengths = columns.map((column) => column.shape ? sizeOf(column.shape) / blocks : plane);
  let at = 0;
  for (const row of taken) {
    for (let block = 0; block < blocks; block++) {
      columns.forEach(({ shape: own, table, index }, i) => {
        const [entry, length] = [index?.[row] ?? row, lengths[i]];
        const from = (entry * blocks + block) * length;
        if (own) data.set(table.subarray(from, from + length), at);
        else data.fill(table[entry], at, at + length);
        at += length;
      });
    }
  }
  return { data, shape: feed.batched ? [rows.length, ...shape] : shape };
}

/** The tensors of a call on these rows, by the inputs' names. */
export function feedsOf(signature: Signature, round: Round, rows: readonly number[]): Record<string, Shaped<Values>> {
  return Object.fromEntries(
    [...round].map(([feed, columns]) => [feed.port.name, tensorOf(signature, feed, columns, rows)]),
  );
}

/** The prediction in the output of a call on `rows` states. Where a learned variance follows it, that is dropped. */
export function predictionIn(
  signature: Signature,
  answer: Shaped<Values>,
  rows: number,
  state: readonly number[],
): Values {
  const batch = signature.state.batched ? [rows] : [];
  // Flat rows are the same values in the same order. Any other arrangement of as many values may not be.
  const squeezed = (axes: readonly number[]): string => axes.filter((axis) => axis !== 1).join();
  const forms = [[rows, ...state], [rows, sizeOf(state)], [rows * sizeOf(state)]].map(squeezed);
  if (forms.includes(squeezed(answer.shape))) return answer.data;
  const axis = answer.data.length === 2 * rows * sizeOf(state)
    ? doubledAxis(state, answer.shape.slice(batch.length))
    : -1;
  if (axis === 0 || isFixed(signature.state.axes[axis])) {
    const half = sizeOf(state.slice(axis));
    return answer.data.subarray(0, answer.data.length / 2).map((_, i) => answer.data[i + half * Math.floor(i / half)]);
  }
  throw new ModelError(
    `The output ${describe(signature.output.name)} has shape ${axesText(answer.shape)} for a state of shape ` +
      `${axesText([...batch, ...state])}. They must match: check "output" and "shape".`,
  );
}

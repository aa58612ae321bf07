/** Cuts a round's rows into the calls that a network's batch axes allow, wherever the network runs. */
import { type HostInput, sizeOf, type Values } from "../../../plugin.ts";
import type { Feed, Signature } from "./signature.ts";

/** An input with its values for every row of a round. */
export type Column = readonly [feed: Feed, values: Values];

/** Every input of a round: the samples, the time, then the conditioning. */
export function columnsOf(signature: Signature, { x, time, conditioning }: HostInput): Column[] {
  return [
    [signature.x, x],
    [signature.time, time],
    ...signature.conditioning.map((feed): Column => [feed, conditioning[feed.name]]),
  ];
}

function rowOf([{ shape }, values]: Column, row: number): Values {
  const size = sizeOf(shape);
  return values.subarray(row * size, (row + 1) * size);
}

/** The rows of each call: they agree on every input that has no batch axis, and number at most `most`. */
export function partition(columns: readonly Column[], rows: number, most: number): number[][] {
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

/** As `partition`, but a call's rows are consecutive, so that the answers need only be put end to end. */
export function stretches(columns: readonly Column[], rows: number, most: number): number[][] {
  const shared = columns.filter(([feed]) => !feed.batched);
  const repeats = (row: number): boolean =>
    shared.every((column) => {
      const before = rowOf(column, row - 1);
      return rowOf(column, row).every((value, i) => value === before[i]);
    });
  const calls: number[][] = [];
  for (let row = 0; row < rows; row++) {
    const last = calls.at(-1);
    if (last && last.length < most && repeats(row)) last.push(row);
    else calls.push([row]);
  }
  return calls;
}

/** A call's rows, filled up to a fixed batch with its first, since zeros need not be a valid time or label. */
export function padded(call: readonly number[], { fixedRows }: Signature): readonly number[] {
  return fixedRows === undefined ? call : Array.from({ length: fixedRows }, (_, i) => call[i] ?? call[0]);
}

/** An input's tensor for a call on these rows. */
export function gatherRows(column: Column, rows: readonly number[]): { data: Float64Array; shape: readonly number[] } {
  const [{ shape, batched }] = column;
  const [count, size] = [batched ? rows.length : 1, sizeOf(shape)];
  const data = new Float64Array(count * size);
  for (let i = 0; i < count; i++) data.set(rowOf(column, rows[i]), i * size);
  return { data, shape: batched ? [count, ...shape] : shape };
}

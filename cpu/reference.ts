import * as Effect from "effect/Effect";
import { alphaAt, type Level, sigmaAt } from "../core/levels.ts";
import { fillUniform, threefry, toGaussians } from "../core/noise.ts";
import { atRow, type Backend, type Batch, type Kernels, type Mixture, type Quantity } from "../core/backend.ts";
import { BINARY, magnitudeQuantile, UNARY } from "./scalar.ts";

interface PlainBatch extends Batch {
  readonly data: Float64Array;
}

function dataOf(batch: Batch): Float64Array {
  return (batch as PlainBatch).data;
}

/** Row `r` of a batch, wrapping around as tiled operands do. */
function rowOf(batch: Batch, r: number): Float64Array {
  const start = (r % batch.rows) * batch.width;
  return dataOf(batch).subarray(start, start + batch.width);
}

function inner(a: Float64Array, b: ArrayLike<number>, offset = 0): number {
  let total = 0;
  for (let j = 0; j < a.length; j++) total += a[j] * b[offset + j];
  return total;
}

function mixtureRow(out: Float64Array, x: Float64Array, level: Level, mixture: Mixture, quantity: Quantity): void {
  const { width, means, stds, logWeights } = mixture;
  const [alpha, sigma] = [alphaAt(level), sigmaAt(level)];
  const variance = (k: number): number => (alpha * stds[k]) ** 2 + sigma ** 2;
  const logits: number[] = [];
  let largest = -Infinity;
  for (let k = 0; k < stds.length; k++) {
    let distance = 0;
    for (let j = 0; j < width; j++) distance += (x[j] - alpha * means[k * width + j]) ** 2;
    logits.push(logWeights[k] - (distance / variance(k) + width * Math.log(variance(k))) / 2);
    largest = Math.max(largest, logits[k]);
  }
  const shares = logits.map((logit) => Math.exp(logit - largest));
  const total = shares.reduce((a, b) => a + b);
  out.fill(0);
  for (let k = 0; k < stds.length; k++) {
    const share = shares[k] / total / variance(k);
    const onMean = quantity === "score" ? alpha : sigma ** 2;
    const onState = quantity === "score" ? -1 : alpha * stds[k] ** 2;
    for (let j = 0; j < width; j++) out[j] += share * (onMean * means[k * width + j] + onState * x[j]);
  }
}

function referenceKernels(): Kernels {
  let fault: number | undefined;
  return {
    precision: "f64",
    batchValues: { preferred: 2 ** 14, max: 2 ** 26 },
    allocate: (rows, width): PlainBatch => ({ rows, width, data: new Float64Array(rows * width) }),
    // A plugin that holds on to a recycled batch gets NaN here, where a pooled back end would give it stale numbers.
    release: (batch) => void dataOf(batch).fill(NaN),
    view(batch, firstRow, rows): PlainBatch {
      const { width } = batch;
      return { rows, width, data: dataOf(batch).subarray(firstRow * width, (firstRow + rows) * width) };
    },
    write: (out, values) => dataOf(out).set(values),
    read: (batch) => Effect.sync(() => dataOf(batch).slice()),
    sum(out, terms): void {
      const target = dataOf(out).fill(0);
      for (const [weights, batch] of terms) {
        const source = dataOf(batch);
        for (let r = 0, i = 0; r < out.rows; r++) {
          const weight = atRow(weights, r);
          const start = (r % batch.rows) * out.width;
          for (let j = 0; j < out.width; j++) target[i++] += weight * source[start + j];
        }
      }
    },
    noise(out, key, first): void {
      const target = dataOf(out);
      for (let r = 0; r < out.rows; r++) {
        for (let j = 0; j < out.width; j += 2) {
          const pair = toGaussians(threefry(key, first + r, j / 2));
          target[r * out.width + j] = pair[0];
          if (j + 1 < out.width) target[r * out.width + j + 1] = pair[1];
        }
      }
    },
    uniform: fillUniform,
    scan(out, start, decay, input): void {
      const [target, added, initial] = [dataOf(out), dataOf(input), dataOf(start)];
      for (let i = 0; i < target.length; i++) {
        const before = i < initial.length ? initial[i] : target[i - initial.length];
        target[i] = atRow(decay, Math.floor(i / out.width)) * before + added[i];
      }
    },
    gather: (out, source, rows) => rows.forEach((row, r) => dataOf(out).set(rowOf(source, row), r * out.width)),
    map: (out, unary, x) => dataOf(out).set(dataOf(x).map(UNARY[unary])),
    zip(out, binary, a, b): void {
      const other = typeof b === "number" ? [b] : dataOf(b);
      const repeat = typeof b === "number" ? 1 : a.width / b.width;
      dataOf(out).set(dataOf(a).map((value, i) => BINARY[binary](value, other[Math.floor(i / repeat) % other.length])));
    },
    dot(out, a, b): void {
      for (let r = 0; r < out.rows; r++) dataOf(out)[r] = inner(rowOf(a, r), rowOf(b, r));
    },
    quantile(out, x, q): void {
      for (let r = 0; r < out.rows; r++) dataOf(out)[r] = magnitudeQuantile(rowOf(x, r), q);
    },
    dense(out, x, { inputs, outputs, values }, addend, unary): void {
      for (let r = 0; r < out.rows; r++) {
        const [target, row, added] = [rowOf(out, r), rowOf(x, r), addend && rowOf(addend, r)];
        for (let j = 0; j < outputs; j++) target[j] = UNARY[unary](inner(row, values, j * inputs) + (added?.[j] ?? 0));
      }
    },
    mixture(out, x, levels, mixture, quantity): void {
      for (let r = 0; r < out.rows; r++) mixtureRow(rowOf(out, r), rowOf(x, r), atRow(levels, r), mixture, quantity);
    },
    check(batch, limit, tag): void {
      if (!dataOf(batch).every((value) => Math.abs(value) <= limit)) fault = Math.min(fault ?? tag, tag);
    },
    fault: () => fault,
    settle: () => undefined,
  };
}

/** Plain loops in f64: slow, and the standard that the other back ends are tested against. */
export const referenceBackend: Backend = {
  name: "reference",
  arithmetic: "reference/f64",
  open: Effect.sync(referenceKernels),
};

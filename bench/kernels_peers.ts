// What the kernels are measured against: plain typed-array loops, jax-js and ONNX Runtime Web, each on one thread.
import type * as Ort from "onnxruntime-web";
import { atRow, type Matrix, type Mixture, type PerRow, type Values } from "../core/backend.ts";
import { type Constant, encodeOnnx, type Node, type Port } from "../tests/support/onnx.ts";

/** One call of a peer. It returns its output, so that the benchmark can check it. */
export type Peer = () => ArrayLike<number> | Promise<ArrayLike<number>>;

/** A dense layer. Without a bias of its own, layer i takes one as the input `bi`. */
export interface Layer {
  readonly matrix: Matrix;
  readonly bias?: Values;
}

/** A mixture's denoised estimate. It allocates nothing, hoists what depends on the level, and skips tiny shares. */
export function plainMixture({ width, means, stds, logWeights }: Mixture, x: Float32Array, levels: PerRow): Peer {
  const count = stds.length;
  const out = new Float32Array(x.length);
  const [logits, inverses, offsets] = [0, 1, 2].map(() => new Float64Array(count));
  const total = new Float64Array(width);
  const even = stds.every((std) => std === stds[0]);
  return () => {
    let alpha = 0, sigma2 = 0;
    for (let r = 0, start = 0; start < x.length; r++, start += width) {
      if (r === 0 || typeof levels !== "number") {
        alpha = 1 / Math.sqrt(1 + atRow(levels, r) ** 2);
        sigma2 = 1 - alpha * alpha;
        for (let k = 0; k < count; k++) {
          inverses[k] = even && k > 0 ? inverses[0] : 1 / (alpha * alpha * stds[k] * stds[k] + sigma2);
          offsets[k] = even ? logWeights[k] : logWeights[k] + width / 2 * Math.log(inverses[k]);
        }
      }
      let top = -Infinity;
      for (let k = 0; k < count; k++) {
        let distance = 0;
        for (let j = 0, at = k * width; j < width; j++) {
          const gap = x[start + j] - alpha * means[at + j];
          distance += gap * gap;
        }
        logits[k] = offsets[k] - 0.5 * distance * inverses[k];
        if (logits[k] > top) top = logits[k];
      }
      let shares = 0, onState = 0;
      for (let j = 0; j < width; j++) total[j] = 0;
      for (let k = 0; k < count; k++) {
        if (logits[k] < top - 28) continue;
        const share = Math.exp(logits[k] - top);
        const weight = share * inverses[k];
        shares += share;
        onState += weight * stds[k] * stds[k];
        for (let j = 0, at = k * width; j < width; j++) total[j] += weight * means[at + j];
      }
      const [a, b] = [sigma2 / shares, alpha * onState / shares];
      for (let j = 0; j < width; j++) out[start + j] = a * total[j] + b * x[start + j];
    }
    return out;
  };
}

/** x W^T in jax-js, jitted, with W^T stored contiguously. Its synchronous read keeps the work on this thread. */
export async function jaxProduct(x: Float32Array, { inputs, outputs, values }: Matrix): Promise<Peer> {
  // deno-lint-ignore no-import-prefix -- a peer is no dependency of the package
  const { defaultDevice, init, jit, numpy: np } = await import("npm:@jax-js/jax@0.1.25");
  await init("wasm");
  defaultDevice("wasm");
  const transposed = Float32Array.from(values, (_, i) => values[i % outputs * inputs + Math.floor(i / outputs)]);
  const left = np.array(x.slice()).reshape([x.length / inputs, inputs]);
  const right = np.array(transposed).reshape([inputs, outputs]);
  const product = jit((a: typeof left, b: typeof left) => np.matmul(a, b));
  return () => product(left.ref, right.ref).dataSync();
}

/** Dense layers from `x0` to `y` with SiLU between them, in ONNX Runtime Web with all its graph optimisations. */
export async function onnxSession(
  layers: readonly Layer[],
): Promise<{ session: Ort.InferenceSession; ort: typeof Ort }> {
  const ort = await import("onnxruntime-web");
  ort.env.wasm.numThreads = 1;
  const inputs: Port[] = [["x0", "float32", ["rows", layers[0].matrix.inputs]]];
  const [constants, nodes]: [Constant[], Node[]] = [[], []];
  for (const [i, { matrix, bias }] of layers.entries()) {
    const data = Float32Array.from(matrix.values);
    constants.push({ name: `w${i}`, type: "float32", shape: [matrix.outputs, matrix.inputs], data });
    if (bias) constants.push({ name: `b${i}`, type: "float32", shape: [matrix.outputs], data: bias });
    else inputs.push([`b${i}`, "float32", [matrix.outputs]]);
    const last = i === layers.length - 1;
    nodes.push(["Gemm", [`x${i}`, `w${i}`, `b${i}`], last ? "y" : `y${i}`, { transB: 1 }]);
    if (!last) nodes.push(["Sigmoid", [`y${i}`], `s${i}`], ["Mul", [`y${i}`, `s${i}`], `x${i + 1}`]);
  }
  const outputs: Port[] = [["y", "float32", ["rows", layers[layers.length - 1].matrix.outputs]]];
  return { ort, session: await ort.InferenceSession.create(encodeOnnx({ inputs, outputs, nodes, constants })) };
}

/** One call of `onnxSession`. */
export async function onnxMlp(x: Float32Array, layers: readonly Layer[]): Promise<Peer> {
  const [{ ort, session }, { inputs }] = [await onnxSession(layers), layers[0].matrix];
  const feeds = { x0: new ort.Tensor(x, [x.length / inputs, inputs]) };
  return async () => (await session.run(feeds)).y.data as Float32Array;
}

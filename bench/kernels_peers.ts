// What the kernels are measured against: plain typed-array loops, jax-js and ONNX Runtime Web, each on one thread.
import { atRow, type Matrix, type Mixture, type PerRow } from "../core/backend/contract.ts";
import { type Constant, encodeOnnx, type Node } from "../tests/support/onnx.ts";

/** One call of a peer. It returns its output, so that the benchmark can check it. */
export type Peer = () => ArrayLike<number> | Promise<ArrayLike<number>>;

/** A dense layer. */
export interface Layer {
  readonly matrix: Matrix;
  readonly bias: Float32Array;
}

/** Box-Muller on `Math.random`, using both values of each pair. */
export function boxMuller(count: number): Peer {
  const out = new Float32Array(count + count % 2);
  return () => {
    for (let i = 0; i < count; i += 2) {
      const radius = Math.sqrt(-2 * Math.log(1 - Math.random()));
      const angle = 2 * Math.PI * Math.random();
      out[i] = radius * Math.cos(angle);
      out[i + 1] = radius * Math.sin(angle);
    }
    return out;
  };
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

/** Dense layers with SiLU between them, in ONNX Runtime Web with all its graph optimisations. */
export async function onnxMlp(x: Float32Array, layers: readonly Layer[]): Promise<Peer> {
  const ort = await import("onnxruntime-web");
  ort.env.wasm.numThreads = 1;
  const constants = layers.flatMap(({ matrix, bias }, i): Constant[] => [
    { name: `w${i}`, type: "float32", shape: [matrix.outputs, matrix.inputs], data: matrix.values },
    { name: `b${i}`, type: "float32", shape: [matrix.outputs], data: bias },
  ]);
  const nodes = layers.flatMap((_, i): Node[] => [
    ["Gemm", [`x${i}`, `w${i}`, `b${i}`], `y${i}`, { transB: 1 }],
    ["Sigmoid", [`y${i}`], `s${i}`],
    ["Mul", [`y${i}`, `s${i}`], `x${i + 1}`],
  ]).slice(0, -2);
  const [{ inputs }, last] = [layers[0].matrix, layers.length - 1];
  const session = await ort.InferenceSession.create(encodeOnnx({
    inputs: [["x0", "float32", ["rows", inputs]]],
    outputs: [[`y${last}`, "float32", ["rows", layers[last].matrix.outputs]]],
    nodes,
    constants,
  }));
  const feeds = { x0: new ort.Tensor(x, [x.length / inputs, inputs]) };
  return async () => (await session.run(feeds))[`y${last}`].data as Float32Array;
}

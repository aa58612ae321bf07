// jax-js and TensorFlow.js behind one small algebra, so that each solver is written once for both. Both use one thread.
// deno-lint-ignore-file no-import-prefix -- a peer is no dependency of the package

/** 3 GiB. Pages that are never touched cost nothing. */
const JAX_PAGES = 3 * 2 ** 14;

/** An array that a program reads, as rows of `width`. */
export interface Feed {
  readonly values: Float32Array;
  readonly width: number;
}

/** A library of tensors `T`, all of them matrices. Operands broadcast, and none is consumed. */
export interface Library<T> {
  readonly name: string;
  constant(feed: Feed): T;
  sum(...terms: (readonly [weight: number | T, T])[]): T;
  /** x W + bias. */
  product(x: T, matrix: T, bias?: T): T;
  softmax(x: T): T;
  sigmoid(x: T): T;
  /** Each row, shortened to at most `limit`. */
  shorten(x: T, limit: number): T;
  /** Frees what `compute` makes on the way, so that the next call finds that memory in cache. */
  scope(compute: () => T): T;
  /** A whole run as one function of its noise, in the library's fastest form. */
  compile(program: (feeds: T[]) => T): (feeds: readonly Feed[]) => ArrayLike<number>;
}

/** jax-js on wasm. A whole run is jitted as one graph, and its synchronous read keeps the work on this thread. */
export async function jaxLibrary(): Promise<Library<unknown>> {
  // jax-js grows its memory for each buffer, which costs minutes of warm-up once many kernels share that memory.
  const { Memory } = WebAssembly;
  WebAssembly.Memory = class extends Memory {
    constructor(descriptor: WebAssembly.MemoryDescriptor) {
      super({ ...descriptor, initial: JAX_PAGES });
    }
  };
  const { defaultDevice, init, jit, nn, numpy: np } = await import("npm:@jax-js/jax@0.1.25");
  await init("wasm");
  WebAssembly.Memory = Memory;
  defaultDevice("wasm");
  type Tensor = ReturnType<typeof np.zeros>;
  const constant = ({ values, width }: Feed): Tensor =>
    np.array(values as Float32Array<ArrayBuffer>, { shape: [values.length / width, width] });
  const library: Library<Tensor> = {
    name: "jax-js",
    constant,
    sum: (...terms) =>
      terms.map(([weight, x]) => weight === 1 ? x.ref : x.ref.mul(typeof weight === "number" ? weight : weight.ref))
        .reduce((total, term) => total.add(term)),
    product: (x, matrix, bias) => bias ? np.matmul(x.ref, matrix.ref).add(bias.ref) : np.matmul(x.ref, matrix.ref),
    softmax: (x) => nn.softmax(x.ref),
    sigmoid: (x) => nn.sigmoid(x.ref),
    shorten: (x, limit) => x.ref.div(np.maximum(np.sqrt(np.square(x.ref).sum(1, { keepdims: true })).div(limit), 1)),
    scope: (compute) => compute(),
    compile(program) {
      const jitted = jit(program);
      return (feeds) => jitted(feeds.map(constant)).dataSync();
    },
  };
  return library;
}

/** TensorFlow.js on wasm with SIMD. It has no compiler, so it runs one operation at a time. */
export async function tensorflowLibrary(): Promise<Library<unknown>> {
  const tf = await import("npm:@tensorflow/tfjs-core@4.22.0");
  await import("npm:@tensorflow/tfjs-backend-wasm@4.22.0");
  tf.env().set("WASM_HAS_MULTITHREAD_SUPPORT", false);
  if (!await tf.setBackend("wasm")) throw new Error("TensorFlow.js could not start its wasm back end.");
  type Tensor = ReturnType<typeof tf.add>;
  // The fused product takes only a bias that was made with one axis.
  const constant = ({ values, width }: Feed): Tensor =>
    values.length === width
      ? tf.reshape(tf.tensor1d(values), [1, width])
      : tf.tensor2d(values, [values.length / width, width]);
  const library: Library<Tensor> = {
    name: "TensorFlow.js",
    constant,
    sum: (...terms) =>
      tf.tidy(() => terms.map(([weight, x]) => weight === 1 ? x : tf.mul(x, weight)).reduce((a, b) => tf.add(a, b))),
    product: (a, b, bias) => tf.fused.matMul({ a, b, bias: bias && tf.reshape(bias, [-1]) }),
    softmax: (x) => tf.softmax(x),
    sigmoid: (x) => tf.sigmoid(x),
    shorten: (x, limit) => tf.tidy(() => tf.div(x, tf.maximum(tf.div(tf.norm(x, 2, 1, true), limit), 1))),
    scope: (compute) => tf.tidy(compute),
    compile: (program) => (feeds) => tf.tidy(() => program(feeds.map(constant)).dataSync()),
  };
  return library;
}

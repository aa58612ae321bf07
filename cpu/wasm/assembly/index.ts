// The SIMD kernels, in AssemblyScript. `deno task build:wasm` compiles them.
//
// - Addresses are in bytes, and values are f32 unless a comment says otherwise.
// - A kernel may read a little past an input, since the heap ends in a margin. It never writes past an output.
// - Every route through a kernel does the same operations in the same order for a row, which keeps its bits fixed.
// - The build turns a `// @inline` line into the decorator, which TypeScript's syntax does not allow on a function.
//   An inlined function with a literal argument is a template: the branches on that argument fold away.

export { dense } from "./dense.ts";
export { largestMagnitude, map, toSingles, zip } from "./elementwise.ts";
export { narrowMixture } from "./mixture_narrow.ts";
export { wideMixture } from "./mixture_wide.ts";
export { noise, uniform } from "./noise.ts";
export { dot, gather, quantile, spread, tile } from "./rows.ts";
export { scan, sum } from "./sum.ts";

/** The first address past the constants and the fixed work areas. */
export function heapBase(): usize {
  return __heap_base;
}

// ONNX Runtime for Cloudflare Workers, which compile no WebAssembly from bytes and start no threads.
import * as runtime from "onnxruntime-web/wasm";
import compiled from "onnxruntime-web/ort-wasm-simd-threaded.wasm";

// The runtime has no option for a compiled module. So it is given eight marked bytes in place of its code, and
// `instantiate` swaps them for the module. Every other call goes through unchanged.
const MARK = "onnxwasm";
const instantiate = WebAssembly.instantiate;
WebAssembly.instantiate = async (source, imports) =>
  source.byteLength === MARK.length && new TextDecoder().decode(source) === MARK
    ? { module: compiled, instance: await instantiate(compiled, imports) }
    : await instantiate(source, imports);

runtime.env.wasm.wasmBinary = new TextEncoder().encode(MARK);
runtime.env.wasm.numThreads = 1;

export { runtime };

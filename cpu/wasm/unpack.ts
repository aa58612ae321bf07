// The embedded builds, as bytes. They are kept in hexadecimal, which gzip shrinks far better than base64, and one as
// edits to the other. `DecompressionStream` would save as much, but takes several milliseconds to load.
import { RELAXED_MODULE, STRICT_EDITS, STRICT_INSERTS } from "./embedded.ts";

/** The bytes that lower-case hexadecimal stands for. */
export function fromHex(hex: string): Uint8Array<ArrayBuffer> {
  // A cold loop takes a millisecond of start-up, so it is only for runtimes without the built-in.
  const { fromHex: builtIn } = Uint8Array as { fromHex?(text: string): Uint8Array<ArrayBuffer> };
  if (builtIn) return builtIn(hex);
  const bytes = new Uint8Array(hex.length / 2);
  // The codes of "0" to "f" leave 9 to 24 when divided by 39.
  for (let i = 0; i < hex.length; i++) bytes[i >> 1] = 16 * bytes[i >> 1] + hex.charCodeAt(i) % 39 - 9;
  return bytes;
}

/** The contents of `kernels_relaxed.wasm`, or else of `kernels.wasm`. */
export function moduleBytes(relaxed: boolean): Uint8Array<ArrayBuffer> {
  if (relaxed) return fromHex(RELAXED_MODULE);
  let [hex, inserted, at] = ["", 0, 0];
  for (let i = 0; i < STRICT_EDITS.length; i += 3) {
    hex += STRICT_INSERTS.slice(inserted, inserted += 2 * STRICT_EDITS[i]);
    hex += RELAXED_MODULE.slice(at += 2 * STRICT_EDITS[i + 1], at += 2 * STRICT_EDITS[i + 2]);
  }
  return fromHex(hex);
}

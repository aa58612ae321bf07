import { concatBytes, viewOf } from "../elements.ts";
import { crc32 } from "./chunks.ts";

/** The signature and IHDR, which come first in every PNG. */
const HEADER_BYTES = 33;

/** An uncompressed iTXt chunk with no language. Unlike tEXt it holds UTF-8, but no zero byte either. */
function textChunk([keyword, text]: readonly [string, string]): Uint8Array {
  const body = new TextEncoder().encode(`iTXt${keyword}\0\0\0\0\0${text.replaceAll("\0", " ")}`);
  const chunk = concatBytes([new Uint8Array(4), body, new Uint8Array(4)]);
  viewOf(chunk).setUint32(0, body.length - 4);
  viewOf(chunk).setUint32(body.length + 4, crc32(body));
  return chunk;
}

/** A PNG with texts under their keywords. They go before the pixels, where readers find them without decoding. */
export function withTexts(png: Uint8Array, texts: Readonly<Record<string, string>>): Uint8Array {
  return concatBytes([
    png.subarray(0, HEADER_BYTES),
    ...Object.entries(texts).map(textChunk),
    png.subarray(HEADER_BYTES),
  ]);
}

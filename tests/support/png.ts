import { Buffer } from "node:buffer";
import { crc32 } from "node:zlib";
import { assertEquals } from "./assert.ts";

/** The iTXt chunks of a PNG, by their keywords. */
export function textsOf(png: Uint8Array): Record<string, string> {
  const [bytes, texts] = [Buffer.from(png), {} as Record<string, string>];
  for (let at = 8; at < bytes.length; at += 12 + bytes.readUInt32BE(at)) {
    const end = at + 8 + bytes.readUInt32BE(at);
    assertEquals(crc32(bytes.subarray(at + 4, end)), bytes.readUInt32BE(end));
    const [keyword, , , , , text] = bytes.toString("utf8", at + 8, end).split("\0");
    if (bytes.toString("latin1", at + 4, at + 8) === "iTXt") texts[keyword] = text;
  }
  return texts;
}

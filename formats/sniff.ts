import { lineAt, unreadable } from "./fault.ts";

/** How much of a file is searched for the marks of an impostor. */
const SEARCHED_BYTES = 65536;

/** What files of other formats start with, one character per byte. */
const SIGNATURES: readonly (readonly [start: string, what: string])[] = [
  ["\x93NUMPY", "a NumPy .npy array"],
  ["\x89PNG", "a PNG image"],
  ["\xff\xd8\xff", "a JPEG image"],
  ["GIF87a", "a GIF image"],
  ["GIF89a", "a GIF image"],
  ["II*\0", "a TIFF image"],
  ["MM\0*", "a TIFF image"],
  ["%PDF-", "a PDF document"],
  ["\x89HDF", "an HDF5 file"],
  ["GGUF", "a GGUF model"],
  ["PAR1\x15", "a Parquet table"],
  ["\xd0\xcf\x11\xe0", "an old Excel or Office document (export it as CSV)"],
  ["\x1f\x8b\x08", "gzip-compressed (unpack it first)"],
  ["\x28\xb5\x2f\xfd", "zstd-compressed (unpack it first)"],
  ["\xfd7zXZ", "xz-compressed (unpack it first)"],
];

/** Bytes as one character each, whatever their encoding. For short runs only. */
export function byteText(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => String.fromCharCode(byte)).join("");
}

/**
 * Throws an `InputError` that says which, if the file is empty, a Git LFS pointer, an unfinished merge or a web page.
 * `expected` completes "the file is ..., not ___", as in "an ONNX model".
 */
export function refuseImpostor(bytes: Uint8Array, name: string, expected: string): void {
  if (bytes.length === 0) throw unreadable(name, `the file is empty, not ${expected}. Download or save it again.`);
  const head = bytes.subarray(0, SEARCHED_BYTES);
  const wide = unicodeEncodingOf(head);
  refuseImpostorText(new TextDecoder(wide === "utf-32" ? "utf-8" : wide).decode(head), name, expected);
}

/** `refuseImpostor` for text that is already decoded. */
export function refuseImpostorText(text: string, name: string, expected: string): void {
  const start = text.trimStart().slice(0, 200);
  if (/^version https:\/\/(git-lfs|hawser)\.github\.com\/spec\//.test(start)) {
    throw unreadable(name, `the file is a Git LFS pointer, not ${expected}. Fetch the real file with "git lfs pull".`);
  }
  if (/^<(!doctype\s+html|!--|(html|head|body|title|meta|script|h1|div|table)[\s>])/i.test(start)) {
    throw unreadable(
      name,
      `the file is an HTML page, not ${expected}. A download probably saved an error, sign-in or preview page: ` +
        "fetch the raw file.",
    );
  }
  if (/^<(\?xml\s|Error>)/.test(start)) {
    throw unreadable(
      name,
      `the file is an XML or HTML page, not ${expected}. A download may have saved an error page.`,
    );
  }
  const conflict = /^<{7}( |$)/m.exec(text);
  // Binary data can hold any bytes, so markers count only with text before them.
  if (conflict && !text.slice(0, conflict.index).includes("\0")) {
    throw unreadable(
      name,
      `line ${lineAt(text, conflict.index)} has Git merge-conflict markers. Resolve the conflict: keep one side and ` +
        "delete the marker lines.",
    );
  }
}

/** The Unicode encoding that a byte-order mark, or the zero bytes of ASCII characters, point to. */
export function unicodeEncodingOf(bytes: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" | "utf-32" {
  const start = byteText(bytes.subarray(0, 4));
  if (start === "\xff\xfe\0\0" || start === "\0\0\xfe\xff") return "utf-32";
  if (start.startsWith("\xff\xfe")) return "utf-16le";
  if (start.startsWith("\xfe\xff")) return "utf-16be";
  const zeros = [0, 0];
  const head = bytes.subarray(0, 4096);
  head.forEach((byte, at) => zeros[at % 2] += byte === 0 ? 1 : 0);
  if (zeros[1] > head.length / 8 && zeros[0] < zeros[1] / 8) return "utf-16le";
  if (zeros[0] > head.length / 8 && zeros[1] < zeros[0] / 8) return "utf-16be";
  return "utf-8";
}

/**
 * Throws an `InputError` that names the format, if the file starts as a well-known binary format does. Call it once
 * the file has proved not to be what was `expected`: a few bytes can match by chance.
 */
export function refuseOtherFormat(bytes: Uint8Array, name: string, expected: string): void {
  const what = formatIn(byteText(bytes.subarray(0, 512)));
  if (what) throw unreadable(name, `the file is ${what}, not ${expected}.`);
}

function formatIn(head: string): string | undefined {
  if (head.startsWith("PK\x03\x04")) {
    if (head.includes("data.pkl")) return "a PyTorch checkpoint, a zip of pickles (export it as safetensors or ONNX)";
    if (head.includes(".npy")) return "a NumPy .npz zip archive (save one array with numpy.save)";
    if (/Content_Types|xl\/|docProps|opendocument/.test(head)) return "a zipped spreadsheet (export it as CSV)";
    return "a zip archive (unpack it first)";
  }
  if (head[0] === "\x80" && head[1] >= "\x02" && head[1] <= "\x05" && head[2] !== "\0") return "a Python pickle";
  if (head.startsWith("RIFF") && head.startsWith("WEBP", 8)) return "a WebP image";
  if (/^.{4}ftyp(hei[cx]|mif1|avif)/s.test(head)) return "a HEIC or AVIF image";
  if (/^BM.{4}\0{4}/s.test(head)) return "a BMP image";
  if (head.startsWith('\0\0\0\0{"', 4)) return "a safetensors file";
  return SIGNATURES.find(([start]) => head.startsWith(start))?.[1];
}

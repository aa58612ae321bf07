import { lineAt, unreadable } from "./fault.ts";
import { refuseImpostor, refuseImpostorText, refuseOtherFormat, unicodeEncodingOf } from "./sniff.ts";

/** The largest text file. Engines cannot hold a string of twice this length. */
const MAX_TEXT_BYTES = 256 * 2 ** 20;

/** A text file's contents. */
interface DecodedText {
  /** The text, with no byte-order mark and with "\n" for every line end. */
  readonly text: string;
  /** Set if the file is not Unicode and was read as Windows-1252: the first line with a byte that showed it. */
  readonly legacyLine?: number;
}

/** Bytes of a Windows code page as text. */
export function decodeCodePage(bytes: Uint8Array, codePage: string): string {
  // Without `stream`, some versions of Node read Windows-1252 as Latin-1 and lose the euro sign and curly quotes.
  return new TextDecoder(codePage).decode(bytes, { stream: true });
}

/** Decodes a text file in UTF-8, UTF-16 or a Windows code page, and refuses whatever is not text. */
export function decodeText(bytes: Uint8Array, name: string, expected: string): DecodedText {
  refuseImpostor(bytes, name, expected);
  refuseOtherFormat(bytes, name, expected);
  if (bytes.length > MAX_TEXT_BYTES) {
    throw unreadable(
      name,
      `it has ${bytes.length} bytes, and the limit for text is 256 MiB. Save large arrays as .npy.`,
    );
  }
  const encoding = unicodeEncodingOf(bytes);
  if (encoding === "utf-32") throw unreadable(name, "the file is in UTF-32. Save it as UTF-8.");
  let text: string;
  let legacyLine: number | undefined;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const lossy = new TextDecoder(encoding).decode(bytes);
    legacyLine = lineAt(lossy, lossy.indexOf("\ufffd"));
    if (encoding !== "utf-8") throw unreadable(name, `its UTF-16 text is cut off or damaged at line ${legacyLine}.`);
    const marked = bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
    text = decodeCodePage(bytes.subarray(marked ? 3 : 0), "windows-1252");
  }
  // Tools that add a byte-order mark do not look for one first, and DOS tools end a file with Ctrl-Z.
  text = text.replace(/^\ufeff+/, "").replace(/\r\r?\n|\r/g, "\n");
  if (text.endsWith("\x1a")) text = text.slice(0, -1);
  const zero = text.indexOf("\0");
  if (zero !== -1) {
    throw unreadable(
      name,
      `line ${lineAt(text, zero)} has a zero byte: the file is binary or damaged, not ${expected}.`,
    );
  }
  if (text.trim() === "") throw unreadable(name, `the file is empty but for white space, not ${expected}.`);
  refuseImpostorText(text, name, expected);
  return { text, legacyLine };
}

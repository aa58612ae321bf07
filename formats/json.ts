// The parser is our own because the tolerant ones on npm reject Python's bare Infinity and NaN or keep the last of two
// equal keys, and because reading a spec must load no library.
import { excerpt, lineAt, unreadable } from "./fault.ts";
import { decodeText } from "./text.ts";

const MAX_DEPTH = 100;
const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;
const WORDS = new Map<string, unknown>([
  ["true", true],
  ["false", false],
  ["null", null],
  ["Infinity", Infinity],
  ["-Infinity", -Infinity],
  ["NaN", NaN],
]);

/**
 * Reads JSON in UTF-8 or UTF-16, with comments, trailing commas and Python's `Infinity`, `-Infinity` and `NaN`.
 * A key that appears twice in one object is an error.
 */
export function decodeJson(bytes: Uint8Array, name: string): unknown {
  const { text, legacyLine } = decodeText(bytes, name, "JSON");
  return new JsonParser(text, name, legacyLine !== undefined).document();
}

class JsonParser {
  #at = 0;
  readonly #text: string;
  readonly #name: string;
  readonly #legacy: boolean;

  constructor(text: string, name: string, legacy: boolean) {
    this.#text = text;
    this.#name = name;
    this.#legacy = legacy;
  }

  document(): unknown {
    const value = this.#value(0);
    if (this.#peek() !== undefined) throw this.#unexpected("the end of the file");
    return value;
  }

  #value(depth: number): unknown {
    const first = this.#peek();
    if (first === '"') return this.#string();
    if (first !== "{" && first !== "[") return this.#word();
    if (depth === MAX_DEPTH) throw this.#fault(`lists and objects are nested more than ${MAX_DEPTH} deep.`);
    if (first === "{") return this.#object(depth + 1);
    const items: unknown[] = [];
    this.#sequence("]", () => items.push(this.#value(depth + 1)));
    return items;
  }

  #object(depth: number): object {
    const entries = new Map<string, unknown>();
    this.#sequence("}", () => {
      if (this.#peek() !== '"') throw this.#unexpected("a key in straight double quotes");
      const start = this.#at;
      const key = this.#string();
      if (entries.has(key)) throw this.#fault(`the key ${excerpt(key)} appears twice. Delete one.`, start);
      if (this.#peek() !== ":") throw this.#unexpected('":"');
      this.#at++;
      entries.set(key, this.#value(depth));
    });
    // Unlike an assignment, this makes "__proto__" an ordinary key.
    return Object.fromEntries(entries);
  }

  /** Reads from an opening bracket to `close`, with commas between the items and perhaps after the last. */
  #sequence(close: string, readItem: () => void): void {
    this.#at++;
    while (this.#peek() !== close) {
      readItem();
      if (this.#peek() === ",") this.#at++;
      else if (this.#peek() !== close) throw this.#unexpected(`"," or "${close}"`);
    }
    this.#at++;
  }

  #string(): string {
    const text = this.#text;
    const start = this.#at;
    let end = start + 1;
    while (end < text.length && text[end] !== '"' && text[end] !== "\n") end += text[end] === "\\" ? 2 : 1;
    if (end >= text.length) throw this.#fault("the file is cut off inside a string.");
    if (text[end] === "\n") throw this.#fault("a string has no closing quote on its line.");
    const literal = text.slice(start, end + 1);
    // A comment in an unknown code page does no harm, but a path or a name would be a guess.
    if (this.#legacy && /[\x80-\uffff]/.test(literal)) {
      throw this.#fault(`the string ${excerpt(literal.slice(1, -1))} is in an unknown code page. Save it as UTF-8.`);
    }
    try {
      const value: string = JSON.parse(literal);
      this.#at = end + 1;
      return value;
    } catch {
      throw this.#fault('a string has a control character or a bad escape. In a Windows path, write "/" or "\\\\".');
    }
  }

  #word(): unknown {
    const word = this.#token();
    if (!WORDS.has(word) && !NUMBER.test(word)) {
      const lower = word === "None" ? "null" : word.toLowerCase();
      const meant = WORDS.has(lower) ? lower : /\d/.test(word) && Number.isFinite(Number(word)) ? Number(word) : "";
      throw this.#unexpected("a value", meant === "" ? "" : ` Write ${meant}.`);
    }
    this.#at += word.length;
    return WORDS.has(word) ? WORDS.get(word) : Number(word);
  }

  /** The text from here to the next space or punctuation. */
  #token(): string {
    const token = /[^\s,:[\]{}/]*/y;
    token.lastIndex = this.#at;
    return token.exec(this.#text)![0];
  }

  /** Skips white space and comments, and gives the next character. */
  #peek(): string | undefined {
    const text = this.#text;
    while (this.#at < text.length) {
      const next = text[this.#at];
      if (next === "/" && text[this.#at + 1] === "/") {
        const end = text.indexOf("\n", this.#at);
        this.#at = end === -1 ? text.length : end;
      } else if (next === "/" && text[this.#at + 1] === "*") {
        const end = text.indexOf("*/", this.#at + 2);
        if (end === -1) throw this.#fault("a comment is never closed, or the file is cut off.");
        this.#at = end + 2;
      } else if (next.trim() === "") this.#at++;
      else return next;
    }
    return undefined;
  }

  #unexpected(wanted: string, advice = ""): Error {
    // A last "/" is the first half of a comment's mark.
    if (/^\/?$/.test(this.#text.slice(this.#at))) {
      return this.#fault(`the file is cut off: it ends where ${wanted} should come.`);
    }
    const token = this.#token();
    if (this.#at > 0 && this.#at + token.length === this.#text.length && wanted === "a value") {
      return this.#fault(`the file is cut off inside the value ${excerpt(token)}.`);
    }
    if (/^['\u2018\u201c\u201d\u201e]/.test(token)) advice = " JSON takes straight double quotes only.";
    return this.#fault(`expected ${wanted}, found ${excerpt(token || this.#text[this.#at])}.${advice}`);
  }

  #fault(cause: string, at = this.#at): Error {
    const column = at - this.#text.slice(0, at).lastIndexOf("\n");
    return unreadable(this.#name, `line ${lineAt(this.#text, at)}, column ${column}: ${cause}`);
  }
}

/** From a tokenizer's files, as transformers saves them, to the ids that diffusers gives a text encoder. */
import { Tokenizer } from "@huggingface/tokenizers";
import { decodeJson } from "../../../formats/json.ts";
import { decodeText } from "../../../formats/text.ts";
import { type Files, type FileSource, InputError, messageOf, readSource } from "../../../plugin.ts";

/** A text as a fixed number of ids. */
export interface Tokens {
  /** Cut short or padded to the length. */
  readonly ids: number[];
  /** How many the whole text has, with those that start and end it. */
  readonly count: number;
}

/** Turns a text into this many ids. */
export type Tokenize = (text: string, length: number) => Tokens;

/** The keys that are read from tokenizer_config.json and special_tokens_map.json. */
interface Settings {
  readonly pad_token?: string | { readonly content: string };
  readonly added_tokens_decoder?: Readonly<Record<string, { readonly content: string }>>;
}

const [START, END] = ["<|startoftext|>", "<|endoftext|>"];
/** CLIP reads no more of merges.txt than its vocabulary has room for. */
const CLIP_MERGES = 48894;
const CLIP_WORD = /'(?:s|t|re|ve|m|ll|d)|\p{L}+|\p{N}|[^\s\p{L}\p{N}]+/u;
const IDEOGRAPH =
  /[\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\u{20000}-\u{2a6df}\u{2a700}-\u{2ceaf}\u{2f800}-\u{2fa1f}]/gu;

/** What transformers' CLIPTokenizer does first. It drops joiners and controls, and makes each ideograph a word. */
function cleaned(text: string): string {
  return text.replace(/[\t\n\r]/g, " ").replace(/[\p{C}\ufffd]/gu, "").replace(IDEOGRAPH, " $& ").normalize("NFC")
    .toLowerCase();
}

/** CLIP's byte pairs. A text that spells a special token gets its id, so a "!" is 0 where that is the padding. */
function clipIds(
  vocab: Record<string, number>,
  merges: string,
  special: Map<string, number>,
): (text: string) => number[] {
  const pairs = new Tokenizer({
    added_tokens: [],
    normalizer: null,
    pre_tokenizer: {
      type: "Sequence",
      pretokenizers: [
        { type: "Split", pattern: { Regex: CLIP_WORD.source }, behavior: "Removed", invert: true },
        { type: "ByteLevel", add_prefix_space: false, use_regex: false },
      ],
    },
    model: {
      type: "BPE",
      vocab,
      merges: merges.trim().split(/\r?\n/).slice(1, CLIP_MERGES + 1),
      unk_token: END,
      end_of_word_suffix: "</w>",
    },
    post_processor: null,
    decoder: null,
  }, {});
  const longestFirst = [...special.keys()].sort((a, b) => b.length - a.length);
  const splitter = new RegExp(
    `(${longestFirst.map((token) => token.replace(/[$()*+.?[\\\]^{|}]/g, "\\$&")).join("|")})`,
  );
  return (text) =>
    [START, ...text.split(splitter), END].flatMap((piece) => special.get(piece) ?? pairs.encode(cleaned(piece)).ids);
}

/** Loads a tokenizer from vocab.json and merges.txt if it has them, as CLIP's does, and else from tokenizer.json. */
export async function loadTokenizer(sources: Readonly<Record<string, FileSource>>, files: Files): Promise<Tokenize> {
  const read = async <Value>(file: string, decode: (bytes: Uint8Array, name: string) => unknown = decodeJson) => {
    if (!sources[file]) return undefined;
    const { bytes, name } = await readSource(sources[file], files, `tokenizer.${file}`);
    return decode(bytes, name) as Value;
  };
  const settings = {
    ...await read<Settings>("special_tokens_map.json"),
    ...await read<Settings>("tokenizer_config.json"),
  };
  const padding = typeof settings.pad_token === "string" ? settings.pad_token : settings.pad_token?.content;
  const merges = await read<string>("merges.txt", (bytes, name) => decodeText(bytes, name, "a list of merges").text);
  const json = await read<Record<string, number>>(merges === undefined ? "tokenizer.json" : "vocab.json");
  if (!json) throw new InputError('"tokenizer" needs "tokenizer.json", or "vocab.json" and "merges.txt".');
  try {
    if (merges === undefined) {
      const whole = new Tokenizer(json, {});
      return fitting((text) => whole.encode(text).ids, whole.token_to_id(padding ?? END) ?? 0);
    }
    const added = Object.entries(settings.added_tokens_decoder ?? {}).map(([id, { content }]) =>
      [content, +id] as const
    );
    const special = new Map([...[START, END, padding ?? END].map((token) => [token, json[token]] as const), ...added]);
    for (const [token, id] of special) if (!Number.isInteger(id)) throw new Error(`vocab.json has no "${token}"`);
    return fitting(clipIds(json, merges, special), special.get(padding ?? END)!);
  } catch (cause) {
    throw new InputError(`Cannot use the tokenizer: ${messageOf(cause)}. Download its files again.`, { cause });
  }
}

/** A text that is too long keeps its last id, which marks the end. */
function fitting(idsOf: (text: string) => number[], padding: number): Tokenize {
  return (text, length) => {
    const all = idsOf(text);
    const kept = all.length > length ? [...all.slice(0, length - 1), all[all.length - 1]] : all;
    return { ids: Array.from({ length }, (_, i) => kept[i] ?? padding), count: all.length };
  };
}

// Compiles the SIMD kernels. With --check it writes nothing, and fails if the committed files differ from the source.
import { Buffer } from "node:buffer";
import { readFile, writeFile } from "node:fs/promises";
import process from "node:process";
import asc from "assemblyscript/asc";
import binaryen from "assemblyscript/binaryen";

// This pass merges the copies of an inlined template again, which puts its branches back into the inner loops.
binaryen.addPassToSkip("code-folding");

const FOLDER = new URL("../cpu/wasm/", import.meta.url);

/** The smallest programs that need each feature: a runtime that compiles one can run that build. */
const PROBES: Record<string, string> = {
  "strict_probe.ts": "export function probe(at: usize): void { v128.store(at, f32x4.sqrt(v128.load(at))); }",
  "relaxed_probe.ts": "export function probe(at: usize): void { const v = v128.load(at);" +
    "v128.store(at, f32x4.relaxed_madd(v, v, v)); }",
};

async function sourceOf(name: string): Promise<string | null> {
  const text = PROBES[name] ?? await readFile(new URL(`assembly/${name}`, FOLDER), "utf8").catch(() => null);
  // AssemblyScript wants imports without an extension and a decorator on functions. Deno's tools accept neither.
  return text?.replaceAll(/^\/\/ @inline\r?$/gm, "@inline").replaceAll(/(from "\.\/\w+)\.ts"/g, '$1"') ?? null;
}

async function compile(entries: string[], relaxed: boolean): Promise<Buffer> {
  let binary: Buffer | undefined;
  const flags = ["-O3", "--noAssert", "--runtime", "stub", "--use", "abort=", "--outFile", "out.wasm"];
  const { error, stderr } = await asc.main([...entries, ...flags, "--enable", relaxed ? "simd,relaxed-simd" : "simd"], {
    readFile: sourceOf,
    writeFile: (_name, contents) => void (binary = Buffer.from(contents as Uint8Array)),
    listFiles: () => [],
  });
  if (error || !binary) {
    throw new Error(`Cannot compile ${entries.join(", ")}:\n${stderr.toString()}`, { cause: error });
  }
  return binary;
}

function constant(name: string, doc: string, bytes: Buffer): string {
  return `/** ${doc}, in hexadecimal. */\nexport const ${name}: string =\n  "${bytes.toString("hex")}";\n`;
}

/** Two builds count as back in step where this many bytes agree. */
const IN_STEP = 7;
const FARTHEST_SKIP = 48;

/** The edits that turn `source` into `target`, as cpu/wasm/unpack.ts applies them. */
function difference(source: Buffer, target: Buffer): { edits: number[]; inserts: Buffer } {
  const shared = (from: number, to: number): number => {
    let length = 0;
    while (to + length < target.length && source[from + length] === target[to + length]) length++;
    return length;
  };
  // The smallest edit after which the two agree again. A skip may go backwards.
  const nextEdit = (from: number, to: number): number[] => {
    for (let size = 0; size < target.length - to + FARTHEST_SKIP; size++) {
      for (let distance = Math.min(size, FARTHEST_SKIP); distance >= 0; distance--) {
        for (const skip of [distance, -distance]) {
          const taken = shared(from + skip, to + size - distance);
          if (taken >= IN_STEP) return [size - distance, skip, taken];
        }
      }
    }
    return [target.length - to, 0, 0];
  };
  const [edits, parts]: [number[], Buffer[]] = [[], []];
  for (let from = 0, to = 0; to < target.length;) {
    const [inserted, skip, taken] = nextEdit(from, to);
    edits.push(inserted, skip, taken);
    parts.push(target.subarray(to, to + inserted));
    [from, to] = [from + skip + taken, to + inserted + taken];
  }
  return { edits, inserts: Buffer.concat(parts) };
}

const strict = await compile(["index.ts"], false);
const relaxed = await compile(["index.ts", "relaxed.ts"], true);
const { edits, inserts } = difference(relaxed, strict);
const embedded = [
  "// deno-fmt-ignore-file\n// Generated from assembly/ by `deno task build:wasm`.\n",
  constant("STRICT_PROBE", "A tiny module that needs SIMD", await compile(["strict_probe.ts"], false)),
  constant("RELAXED_PROBE", "A tiny module that needs relaxed SIMD", await compile(["relaxed_probe.ts"], true)),
  constant("RELAXED_MODULE", "kernels_relaxed.wasm", relaxed),
  constant("STRICT_INSERTS", "The bytes that kernels.wasm has in their own right", inserts),
  "/** kernels.wasm in triples: the bytes to take of STRICT_INSERTS, then to skip and to take of RELAXED_MODULE. */\n" +
  `export const STRICT_EDITS: readonly number[] =\n  ${JSON.stringify(edits)};\n`,
].join("\n");

const outputs = { "kernels.wasm": strict, "kernels_relaxed.wasm": relaxed, "embedded.ts": Buffer.from(embedded) };
for (const [name, contents] of Object.entries(outputs)) {
  const file = new URL(name, FOLDER);
  if (!process.argv.includes("--check")) await writeFile(file, contents);
  else if (!contents.equals(await readFile(file).catch(() => Buffer.alloc(0)))) {
    console.error(`cpu/wasm/${name} does not match its source. Run \`deno task build:wasm\` and commit it.`);
    process.exitCode = 1;
  }
}

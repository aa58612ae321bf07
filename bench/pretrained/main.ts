/**
 * Pictures at SD-Turbo's size, side by side with diffusers and Optimum. It needs Linux, and 10 GB of memory.
 *
 *     python scripts/python/make_sd_turbo.py FOLDER
 *     PYTHON=python deno task bench:pretrained FOLDER [ROW...]
 *
 * Each row is a process of its own, which loads the model and makes two pictures of 512 by 512 in one step, from two
 * prompts. Files are read once beforehand, so that no row waits for the disk. The peak counts mapped weights too.
 */
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";

const PROMPTS = ["a red fox in the snow", "a lighthouse at dusk"];

const [given, ...chosen] = Deno.args;
if (!given) throw new Error("Give the folder that scripts/python/make_sd_turbo.py wrote.");
const at = (name: string): string => resolve(given, name);
const beside = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

interface Row {
  readonly folder: string;
  readonly command: readonly string[];
}

const python = (library: string, folder: string): Row => ({
  folder,
  command: [Deno.env.get("PYTHON") ?? "python3", beside("../../scripts/python/time_pictures.py"), library, folder],
});
const halfstep = (folder: string, options: object = {}): Row => ({
  folder,
  command: [Deno.execPath(), "run", "-A", beside("time_pictures.ts"), JSON.stringify({ model: folder, ...options })],
});

const ROWS: Record<string, Row> = {
  diffusers: python("diffusers", at("torch")),
  optimum: python("optimum", at("onnx")),
  halfstep: halfstep(at("onnx")),
  tiny: halfstep(at("onnx"), { tinyDecoder: at("tiny") }),
  kept: halfstep(at("onnx"), { keepLoaded: true }),
  safetensors: halfstep(at("torch")),
  fp16: halfstep(at("fp16"), { variant: "fp16" }),
};

async function readAll(folder: string): Promise<void> {
  const buffer = new Uint8Array(2 ** 24);
  for (const entry of Deno.readDirSync(folder)) {
    if (entry.isDirectory) await readAll(join(folder, entry.name));
    else {
      using file = await Deno.open(join(folder, entry.name));
      while (file.readSync(buffer) !== null);
    }
  }
}

async function measure({ folder, command: [program, ...args] }: Row) {
  await readAll(folder);
  const out = await Deno.makeTempFile();
  const { success, stdout, stderr } = await new Deno.Command(program, { args: [...args, out, ...PROMPTS] }).output();
  const picture = new Float32Array(Deno.readFileSync(out).buffer);
  await Deno.remove(out);
  if (!success) throw new Error(new TextDecoder().decode(stderr));
  const { seconds: [first, next], peak } = JSON.parse(new TextDecoder().decode(stdout));
  return { first, next, peak, picture } as Record<"first" | "next" | "peak", number> & { picture: Float32Array };
}

const results = new Map<string, Awaited<ReturnType<typeof measure>>>();
console.log("| row | load and first picture | next picture | peak memory | largest difference from the first row |");
for (const name of chosen.length > 0 ? chosen : Object.keys(ROWS)) {
  const { first, next, peak, picture } = results.set(name, await measure(ROWS[name])).get(name)!;
  const [{ picture: reference }] = results.values();
  const gap = picture.reduce((most, value, i) => Math.max(most, Math.abs(value - reference[i])), 0);
  console.log(
    `| ${name} | ${first.toFixed(1)} s | ${next.toFixed(1)} s | ${(peak / 1e9).toFixed(2)} GB | ${
      gap.toPrecision(2)
    } |`,
  );
}
for (
  const [ours, theirs] of [["halfstep", "optimum"], ["tiny", "diffusers"], ["safetensors", "optimum"], [
    "safetensors",
    "diffusers",
  ]]
) {
  const [a, b] = [results.get(ours), results.get(theirs)];
  if (!a || !b) continue;
  const ratios = (["first", "next", "peak"] as const).map((key) => `${key} ${(a[key] / b[key]).toFixed(2)}`);
  console.log(`${ours} over ${theirs}: ${ratios.join(", ")}`);
}

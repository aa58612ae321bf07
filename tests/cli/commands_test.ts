import { decodeCsv } from "../../formats/csv.ts";
import { decodeNpy } from "../../formats/npy.ts";
import { createEncoder } from "../../formats/output.ts";
import { decodePng, encodePng } from "../../formats/png.ts";
import { builtins, fromSpec } from "../../mod.ts";
import { assert, assertClose, assertEquals, assertMatch, assertStringIncludes } from "../support/assert.ts";
import { workspace } from "../support/cli.ts";

const MIXTURE = {
  score: { type: "gaussian-mixture", means: [[-2, 0], [2, 0]], stds: 0.5 },
  scheduler: { type: "karras", steps: 40, window: 8 },
  predictor: { type: "randomized-midpoint" },
  corrector: { type: "ulmc" },
};

async function npy(rows: number[][]) {
  const encoder = await createEncoder("npy", { samples: rows.length, shape: [rows[0].length], precision: "f64" });
  return encoder.push(Float64Array.from(rows.flat()));
}

Deno.test("sample writes the library's samples in each format, whatever the batch", async () => {
  using space = workspace({ "spec.json": MIXTURE });
  const { data } = await fromSpec(MIXTURE).sample({ samples: 12, seed: 5 });
  const flags = "sample spec.json --samples 9 --first 3 --seed 5";
  const runs = await Promise.all(
    ["a.npy --json", "a.CSV --batch 1", "a.json --batch 7", "a.png", "b.npy --backend reference"]
      .map((rest) => space.halfstep(`${flags} --out ${rest}`)),
  );
  assertEquals(runs.map(({ code }) => code), [0, 0, 0, 0, 0]);
  assertEquals(decodeNpy(space.bytes("a.npy"), "a"), { data: data.slice(6), shape: [9, 2] });
  assertEquals(Float32Array.from(decodeCsv(space.bytes("a.CSV"), "a").data), data.slice(6));
  assertEquals(Float32Array.from(JSON.parse(space.text("a.json")).data), data.slice(6));
  assert(decodePng(space.bytes("a.png"), "a").shape[1] > 100);
  assert(decodeNpy(space.bytes("b.npy"), "b").data instanceof Float64Array);

  const { seconds, ...report } = JSON.parse(runs[0].stdout);
  const expected = {
    samples: 9,
    shape: [2],
    seed: 5,
    first: 3,
    backend: "wasm",
    evaluations: 111,
    rounds: 111,
    warnings: [],
  };
  assertEquals(report, expected);
  assert(seconds > 0);
  const plan = JSON.parse((await space.halfstep("plan spec.json --json")).stdout);
  assertEquals([plan.evaluations, plan.rounds, plan.levels.length], [111, 111, 41]);
  assertMatch((await space.halfstep("plan spec.json")).stdout, /evaluations +111 per sample/);
});

Deno.test("paths are relative to the spec, and --start and --condition reach a module", async () => {
  const score = { type: "module", path: "net.js", shape: [2], prediction: "denoised", inputs: { shift: [] } };
  using space = workspace({
    "specs/net.json": { process: { type: "flow" }, score, scheduler: { type: "timesteps", values: [1] } },
    "specs/net.js": "export default ({ x, conditioning }) => x.map((v, i) => v + conditioning.shift[i >> 1]);",
    "specs/data.json": { score: { type: "gaussian-mixture", means: "points.csv", stds: 0 } },
    "specs/points.csv": "x;y\n1,5;-2\n",
    "start.npy": await npy([[1, 2], [3, 4]]),
  });
  await space.halfstep("sample specs/net.json --start start.npy --condition shift=10,20 --out a.npy");
  assertClose(decodeNpy(space.bytes("a.npy"), "a").data, [11, 12, 23, 24], { absolute: 1e-5 });
  await space.halfstep("sample specs/data.json --out b.npy");
  assertClose(decodeNpy(space.bytes("b.npy"), "b").data, [1.5, -2], { absolute: 1e-5 });
});

Deno.test("the spec that demo prints draws the demo's picture", async () => {
  using space = workspace();
  const { stdout, code } = await space.halfstep("demo");
  Deno.writeTextFileSync(`${space.folder}/demo.json`, stdout);
  await space.halfstep("sample demo.json --samples 60 --columns 10 --out again.png");
  assertEquals([code, space.bytes("again.png")], [0, space.bytes("digits.png")]);
});

Deno.test("a PNG and its mask are inpainted, in grey, colour or by transparency", async () => {
  const png = (channels: number, pixel: (i: number) => number[]) =>
    encodePng({
      width: 8,
      height: 8,
      channels,
      data: Uint8Array.from(Array.from({ length: 64 }, (_, i) => pixel(i)).flat()),
    });
  using space = workspace({
    "spec.json": { score: { type: "digits" } },
    "grey.png": png(1, (i) => [i * 4]),
    "colour.PNG": png(3, (i) => [i * 4, i * 4, i * 4]),
    "white.png": png(1, (i) => [i < 32 ? 0 : 255]),
    "clear.png": png(4, (i) => [0, 0, 0, i < 32 ? 255 : 0]),
    "small.png": encodePng({ width: 2, height: 1, channels: 1, data: Uint8Array.of(0, 9) }),
  });
  await space.halfstep("sample spec.json --image grey.png --mask white.png --out a.npy");
  await space.halfstep("sample spec.json --image colour.PNG --mask clear.png --out b.npy");
  const { data } = decodeNpy(space.bytes("a.npy"), "a");
  const image = Array.from({ length: 64 }, (_, i) => 2 * i * 4 / 255 - 1);
  assertClose(data.subarray(0, 32), image.slice(0, 32), { absolute: 2e-7 });
  assert(data.subarray(32).some((value, i) => Math.abs(value - image[32 + i]) > 0.5));
  assertEquals(space.bytes("b.npy"), space.bytes("a.npy"));
  assertStringIncludes(
    (await space.halfstep("sample spec.json --image small.png")).stderr,
    "2 by 1 pixels, but the model takes 8 by 8",
  );
});

Deno.test("plugins lists every plugin, and --help every command", async () => {
  using space = workspace();
  const listing = (await space.halfstep("plugins")).stdout;
  for (const { role, type } of builtins) {
    assertMatch(listing, new RegExp(`^${role} +${type.replaceAll("+", "\\+")} `, "m"));
  }
  assertMatch((await space.halfstep("plugins karras")).stdout, /rho +number +7/);
  const help = await space.halfstep("--help");
  for (const name of ["sample", "plan", "demo", "plugins", "compare", "serve", "submit", "work"]) {
    assertMatch(help.stdout, new RegExp(`^  ${name} `, "m"));
  }
  assertEquals(help.code, 0);
});

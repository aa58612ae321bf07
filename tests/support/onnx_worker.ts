import { fromSpec } from "../../mod.ts";
import { post } from "../http/support.ts";
import { assertClose, assertEquals } from "./assert.ts";

/** Asks the ONNX example for the same samples several times at once, and compares them with the native runtime's. */
export async function assertMatchesNative(url: string, specText: string, model: Uint8Array): Promise<void> {
  const run = { samples: 2, seed: 3 };
  const spec = JSON.parse(specText);
  const native = fromSpec({ ...spec, score: { ...spec.score, model, runtime: "native" } });
  const { data: expected } = await native.sample(run).finally(native.close);
  const ask = async () => await (await fetch(post(run, {}, "model", url))).json();
  for (const { data, error } of await Promise.all([ask(), ask()])) {
    assertEquals(error, undefined);
    assertClose(data, expected, { absolute: 2e-3 });
  }
}

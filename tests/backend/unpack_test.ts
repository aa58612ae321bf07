import { moduleBytes } from "../../cpu/wasm/unpack.ts";
import { assertEquals } from "../support/assert.ts";

Deno.test("the embedded builds are the committed files, with or without the built-in decoder", async () => {
  const builtIn = Object.getOwnPropertyDescriptor(Uint8Array, "fromHex");
  for (const [name, relaxed] of [["kernels", false], ["kernels_relaxed", true]] as const) {
    const file = await Deno.readFile(new URL(`../../cpu/wasm/${name}.wasm`, import.meta.url));
    assertEquals(moduleBytes(relaxed), file);
    Reflect.deleteProperty(Uint8Array, "fromHex");
    try {
      assertEquals(moduleBytes(relaxed), file);
    } finally {
      if (builtIn) Object.defineProperty(Uint8Array, "fromHex", builtIn);
    }
  }
});

import { gzipSync } from "node:zlib";
import { assert, assertEquals } from "../support/assert.ts";
import { ROOT } from "../support/cli.ts";

type Module = { specifier: string; dependencies?: { isDynamic?: boolean; code?: { specifier: string } }[] };

function deno(...args: string[]): Uint8Array {
  const { success, stdout, stderr } = new Deno.Command(Deno.execPath(), { args, cwd: ROOT }).outputSync();
  assert(success, new TextDecoder().decode(stderr));
  return stdout;
}

/** What importing mod.ts loads at once, and what those modules import on first use. */
function graph(): { eager: Set<string>; lazy: Set<string> } {
  const { modules } = JSON.parse(new TextDecoder().decode(deno("info", "--json", "mod.ts"))) as { modules: Module[] };
  const [eager, lazy] = [new Set([import.meta.resolve("../../mod.ts")]), new Set<string>()];
  for (const specifier of eager) {
    for (const { code, isDynamic } of modules.find((module) => module.specifier === specifier)?.dependencies ?? []) {
      if (code) (isDynamic ? lazy : eager).add(code.specifier);
    }
  }
  return { eager, lazy };
}

Deno.test("importing mod.ts loads Effect and zod, and no other package", () => {
  const packages = [...graph().eager].filter((name) => !name.startsWith("file:")).map((name) =>
    /^npm:\/?([^@]+)/.exec(name)?.[1] ?? name
  );
  assertEquals([...new Set(packages)].sort(), ["effect", "zod"]);
});

Deno.test("all that importing mod.ts loads, the wasm included, bundles to under 95 kB gzipped", () => {
  const { eager, lazy } = graph();
  assert([...eager].some((name) => name.endsWith("wasm/embedded.ts")));
  const later = [...lazy].filter((name) => !eager.has(name)).map((name) =>
    `--external=${decodeURI(new URL(name).pathname)}`
  );
  const bytes =
    gzipSync(deno("bundle", "--quiet", "--minify", "--platform=browser", ...later, "mod.ts"), { level: 9 }).length;
  assert(bytes > 40_000 && bytes < 95_000, `${bytes} bytes`);
});

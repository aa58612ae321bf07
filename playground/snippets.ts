/** One sampler as text to take away. */
import { type Setup, type Side, targetSpec } from "./setup.ts";

const PACKAGE = "@halfstep/diffusion";

/** JSON on one line, with room to breathe. Keys are always option names, so code can leave them bare. */
function inline(value: unknown, key: (name: string) => string): string {
  if (Array.isArray(value)) return `[${value.map((item) => inline(item, key)).join(", ")}]`;
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  const members = Object.entries(value).map(([name, member]) => `${key(name)}: ${inline(member, key)}`);
  return members.length > 0 ? `{ ${members.join(", ")} }` : "";
}

const literal = (value: unknown): string => inline(value, (name) => name);
const factoryName = (type: string): string => type.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase());

/** The spec, for `halfstep sample` or `fromSpec`. The score comes last, since a mixture's is long. */
export function specText(setup: Setup, side: Side, model?: string): string {
  const lines = Object.entries({ ...side, ...targetSpec(setup, model) })
    .map(([role, entry]) => `  "${role}": ${inline(entry, JSON.stringify)}`);
  return `{\n${lines.join(",\n")}\n}\n`;
}

/** A program that makes the samples that the page shows. */
export function codeText(setup: Setup, side: Side, model?: string): string {
  const { conditioning, ...roles } = { ...side, ...targetSpec(setup, model) };
  const { target, samples, seed, backend } = setup;
  const factories = Object.values(roles).map(({ type }) => factoryName(type)).filter((name) => name !== "digits");
  const run = { samples, seed, ...backend !== "auto" && { backend }, ...conditioning && { conditioning } };
  return [
    `import { ${[...factories, "pipeline"].sort().join(", ")} } from "${PACKAGE}";`,
    ...target === "digits" ? [`import { digits } from "${PACKAGE}/digits";`] : [],
    ...target === "onnx" ? [`import { localFiles } from "${PACKAGE}/files";`] : [],
    "",
    "const sampler = pipeline({",
    ...Object.entries(roles).map(([role, { type, ...options }]) =>
      `  ${role}: ${factoryName(type)}(${literal(options)}),`
    ),
    target === "onnx" ? "}, { files: localFiles() });" : "});",
    `const { data, shape, report } = await sampler.sample(${literal(run)});`,
    "console.log(shape, data.subarray(0, 4), report);",
    "await sampler.close();",
    "",
  ].join("\n");
}

import { optionRows } from "../../core/json_schema.ts";
import { type PluginFactory, ROLES } from "../../core/plugin.ts";

function cell(text: string): string {
  return text.replaceAll("|", "\\|");
}

function section(factory: PluginFactory, names: ReadonlyMap<unknown, string>): string {
  const rows = optionRows(factory).map(({ name, kind, fallback, description }) =>
    `| \`${name}\` | ${cell(kind)} | ${fallback && fallback !== "required" ? `\`${fallback}\`` : fallback} | ${
      cell(description)
    } |`
  );
  const table = rows.length > 0
    ? ["", "| Option | Type | Default | Meaning |", "| --- | --- | --- | --- |", ...rows]
    : [];
  return [`### ${factory.type}`, "", `${factory.summary}. In code: \`${names.get(factory)}\`.`, ...table].join("\n");
}

/** The reference page of these plugins. `exports` gives each factory's name in code. */
export function pluginReference(plugins: readonly PluginFactory[], exports: Readonly<Record<string, unknown>>): string {
  const names = new Map(Object.entries(exports).map(([name, value]) => [value, name]));
  const sorted = plugins.toSorted((a, b) => a.type < b.type ? -1 : 1);
  return [
    "<!-- deno-fmt-ignore-file -->",
    "# Plugin reference",
    "Generated from the definitions by `deno task generate`. `halfstep plugins TYPE` prints the same.",
    ...ROLES.flatMap((role) => [`## ${role}`, ...sorted.filter((f) => f.role === role).map((f) => section(f, names))]),
  ].join("\n\n") + "\n";
}

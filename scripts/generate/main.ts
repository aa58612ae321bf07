/** Writes the files that are made from the source. With `--check` it only fails if one is out of date. */
import { specSchema } from "../../core/json_schema.ts";
import { digits } from "../../hosts/digits.ts";
import * as library from "../../mod.ts";
import { commandReference, flagsSnapshot, wholeProgram } from "./flags.ts";
import { libraryApi } from "./library_api.ts";
import { pluginReference } from "./plugin_reference.ts";

const plugins = [...library.builtins, digits];
const program = await wholeProgram();
const FILES: Readonly<Record<string, string>> = {
  "api/library.txt": libraryApi(JSON.parse(Deno.readTextFileSync("deno.json")).exports),
  "api/flags.txt": flagsSnapshot(program),
  "docs/commands.md": commandReference(program),
  "spec.schema.json": `${JSON.stringify(specSchema(plugins), null, 2)}\n`,
  "docs/plugins.md": pluginReference(plugins, { ...library, digits }),
};

/** The recorded lines that the new text lacks. Descriptions are prose, and free to change. */
function dropped(recorded: string, current: string): string[] {
  const linesOf = (text: string): string[] => text.split("\n").map((line) => line.replace(/,$/, ""));
  const left = Map.groupBy(linesOf(current), (line) => line);
  return linesOf(recorded).filter((line) => line !== "" && !line.includes('"description"') && !left.get(line)?.pop());
}

for (const [path, current] of Object.entries(FILES)) {
  const recorded = await Deno.readTextFile(path).catch(() => "");
  if (recorded === current) continue;
  const lost = path.startsWith("docs/") ? [] : dropped(recorded, current);
  if (lost.length > 0 && !Deno.args.includes("--reviewed")) {
    console.error(`This change may break users. ${path} would lose:\n${lost.slice(0, 20).join("\n")}`);
    console.error("If it breaks none, run: deno task generate --reviewed");
    Deno.exitCode = 1;
  } else if (Deno.args.includes("--check")) {
    console.error(`${path} is out of date. Run: deno task generate`);
    Deno.exitCode = 1;
  } else await Deno.writeTextFile(path, current);
}

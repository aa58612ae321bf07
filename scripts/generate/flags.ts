import { Command } from "commander";

/** Every command's arguments and flags, one to a line. */
export async function flagsSnapshot(): Promise<string> {
  const program = new Command("halfstep");
  for (const { name } of Deno.readDirSync("hosts/cli/commands")) {
    (await import(`../../hosts/cli/commands/${name}`)).register(program);
  }
  const lines = program.commands.flatMap((command) => [
    [
      command.name(),
      ...command.registeredArguments.map((argument) => {
        const name = `${argument.name()}${argument.variadic ? "..." : ""}`;
        return argument.required ? name : `[${name}]`;
      }),
    ].join(" "),
    ...command.options.flatMap(({ flags, mandatory, defaultValue, argChoices = [] }) => {
      const flag = `${command.name()} ${flags}${mandatory ? " (required)" : ""}`;
      const fallback = defaultValue === undefined ? [] : [`${flag} defaults to ${JSON.stringify(defaultValue)}`];
      return [flag, ...fallback, ...argChoices.map((choice) => `${flag} takes ${choice}`)];
    }),
  ]);
  return `${lines.sort().join("\n")}\n`;
}

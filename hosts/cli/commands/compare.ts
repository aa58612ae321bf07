import type { Command } from "commander";

/** Adds `halfstep compare`. */
export function register(program: Command): void {
  program.command("compare").description("measure the predictors on a spec's model").argument("<SPEC>", "a JSON spec");
}

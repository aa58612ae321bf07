/** Builds the playground into a static folder, and serves it on 127.0.0.1. */
import type { AddressInfo } from "node:net";
import { resolve } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { serve } from "@hono/node-server";
import { serveStatic } from "@hono/node-server/serve-static";
import { Command, InvalidArgumentError } from "commander";
import { Hono } from "hono";
import { messageOf } from "../core/errors.ts";
import { build } from "./build.ts";

function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) < 2 ** 16) return Number(text);
  throw new InvalidArgumentError("A port is a whole number from 0 to 65535.");
}

function fail(message: string): never {
  console.error(message);
  process.exit(1);
}

const options = new Command("playground")
  .description("Builds the playground and serves it on 127.0.0.1")
  .option("--out <folder>", "where to build it (default: dist/playground)")
  .option("--build", "build it, and do not serve it")
  .option("--port <number>", "the port; 0 takes a free one", parsePort, 8000)
  .parse()
  .opts<{ out?: string; build?: boolean; port: number }>();

const root = resolve(options.out ?? fileURLToPath(new URL("../dist/playground", import.meta.url)));
await build(root).catch((error) => fail(`Cannot build the playground in ${root}: ${messageOf(error)}`));

if (options.build) console.log(`The playground is built in ${root}`);
else {
  const { fetch } = new Hono().use(serveStatic({ root }));
  const announce = ({ port }: AddressInfo): void => console.log(`The playground is at http://127.0.0.1:${port}/`);
  serve({ fetch, hostname: "127.0.0.1", port: options.port }, announce)
    .on(
      "error",
      (error) => fail(`Cannot serve on port ${options.port}: ${error.message}. Choose another with --port.`),
    );
}

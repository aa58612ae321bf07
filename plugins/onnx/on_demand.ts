import type { Files } from "../../plugin.ts";
import { type Network, openNetwork } from "./network.ts";
import type { NetworkSource, RuntimeOptions } from "./options.ts";

/** A network that nobody may ever need. */
export interface OnDemand {
  /** Opens it, once. A failure is forgotten, so that a file can be put right. */
  open(): Promise<Network>;
  /** Releases it, if it was opened. */
  close(): Promise<void>;
}

/** Puts off opening a network. */
export function onDemand(
  source: NetworkSource,
  { runtime, providers, sessionOptions }: RuntimeOptions,
  files: Files,
): OnDemand {
  let opening: Promise<Network> | undefined;
  const start = (): Promise<Network> =>
    typeof source === "function"
      ? source(files)
      : openNetwork({ model: source, runtime, providers, sessionOptions }, files);
  return {
    open: () =>
      opening ??= start().catch((error: unknown) => {
        opening = undefined;
        throw error;
      }),
    close: async () => await (await opening?.catch(() => undefined))?.release(),
  };
}

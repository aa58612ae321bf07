import type { Files } from "./files.ts";

interface Loadable {
  load(files: Files): unknown;
}

type Closable = { close?(): void | Promise<void> };

/** A score or target that loads once for all who use it, and closes when the last of them has. */
export function share<Source extends Loadable>(source: Source): Source {
  let loading: Promise<Closable> | undefined;
  let users = 0;
  const load = async (files: Files): Promise<Closable> => {
    users++;
    const leave = (): boolean => {
      if (--users === 0) loading = undefined;
      return users === 0;
    };
    try {
      const loaded = await (loading ??= Promise.resolve(source.load(files) as Closable));
      return { ...loaded, close: () => leave() ? loaded.close?.() : undefined };
    } catch (error) {
      leave();
      throw error;
    }
  };
  return { ...source, load };
}

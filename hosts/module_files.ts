import { dirname, resolve } from "node:path";

/** A relative path after `from`, `import` or `require`. A match in a comment counts too. */
const RELATIVE_IMPORT = /\b(?:from|import|require)\s*\(?\s*["'](\.\.?\/[^"'\n]+)["']/g;

/** The text of a module, and of the files that it imports by relative path at any depth, by their full paths. */
export async function moduleFiles(
  path: string,
  read: (file: string) => Promise<string | undefined>,
): Promise<Map<string, string>> {
  const texts = new Map<string, string>();
  const paths = new Set([resolve(path)]);
  for (const file of paths) {
    const text = await read(file);
    if (text === undefined) continue;
    texts.set(file, text);
    for (const [, imported] of text.matchAll(RELATIVE_IMPORT)) {
      const target = resolve(dirname(file), imported);
      // `require` may leave the extension out.
      paths.add(target).add(`${target}.js`);
    }
  }
  return texts;
}

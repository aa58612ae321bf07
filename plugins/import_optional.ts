/** Imports the heavy packages that are installed only by those who use them. */

/** Each package's range, which a test holds equal to package.json's. */
export const OPTIONAL_PACKAGES = {
  "bullmq": "^6.7.12",
  "gpu.js": "^2.24.1",
  "ioredis": "^6.2.0",
  "onnxruntime-node": "^1.31.1",
  "onnxruntime-web": "^1.31.1",
} as const;

/** Imports a module that neither a bundler nor Deno's module graph may follow. */
export function importUnseen<Module>(specifier: string): Promise<Module> {
  return import(/* webpackIgnore: true */ /* turbopackIgnore: true */ /* @vite-ignore */ specifier);
}

/** How to find an optional package. */
interface Finding<Module> {
  /** Imports the copy that the project has. A literal `import("name" as string)` here shows it to bundlers alone. */
  readonly own?: () => Promise<Module>;
  /** Whether Deno may download a package that the project does not list. Default true. */
  readonly download?: boolean;
}

/**
 * Imports an optional package. The project's own copy comes first, so that its lock file holds. Where halfstep came
 * from JSR and the project lists no such package, Deno downloads it now.
 */
export async function importOptional<Module>(
  name: keyof typeof OPTIONAL_PACKAGES,
  { own = () => importUnseen<Module>(name), download = true }: Finding<Module> = {},
): Promise<Module> {
  try {
    return await own();
  } catch (error) {
    const fromJsr = "Deno" in globalThis && import.meta.url?.startsWith("http");
    if (!download || !fromJsr || isListed(name)) throw error;
    return await importUnseen(`npm:${name}@${OPTIONAL_PACKAGES[name]}`);
  }
}

function isListed(name: string): boolean {
  try {
    return import.meta.resolve(name) !== undefined;
  } catch {
    return false;
  }
}

/**
 * A stand-in for JSR on a free loopback port, with the routes that `deno publish` and `deno add` use. It prints its
 * address, which is the value for JSR_URL, and keeps what is published in the folder that it is given.
 */
import { createHash } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { execFileSync } from "node:child_process";

const [folder] = Deno.args;
const served = new Map<string, string | Uint8Array<ArrayBuffer>>();

function publish(name: string, version: string, tarball: Uint8Array): void {
  const root = join(folder, name, version);
  mkdirSync(root, { recursive: true });
  writeFileSync(`${root}.tgz`, tarball);
  execFileSync("tar", ["-xzf", `${root}.tgz`, "-C", root], { stdio: "ignore" });
  const manifest: Record<string, object> = {};
  for (const entry of readdirSync(root, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile())) {
    const path = `/${relative(root, join(entry.parentPath, entry.name))}`;
    const bytes = new Uint8Array(readFileSync(root + path));
    manifest[path] = { size: bytes.length, checksum: `sha256-${createHash("sha256").update(bytes).digest("hex")}` };
    served.set(`/${name}/${version}${path}`, bytes);
  }
  const { exports } = JSON.parse(readFileSync(join(root, "deno.json"), "utf8"));
  served.set(`/${name}/${version}_meta.json`, JSON.stringify({ manifest, exports }));
  served.set(`/${name}/meta.json`, JSON.stringify({ latest: version, versions: { [version]: {} } }));
}

async function answer(request: Request): Promise<Response> {
  const path = decodeURIComponent(new URL(request.url).pathname);
  const [, scope, name, version] =
    /^\/api\/scopes\/([\w-]+)\/packages\/([\w-]+)(?:\/versions\/([\w.-]+))?$/.exec(path) ?? [];
  if (version && request.method === "POST") {
    publish(`@${scope}/${name}`, version, new Uint8Array(await request.arrayBuffer()));
    return Response.json({ id: "1", status: "success", error: null });
  }
  if (name && !version) return Response.json({ scope, name });
  const body = served.get(path);
  if (body === undefined) return Response.json({ code: "notFound", message: `No ${path}` }, { status: 404 });
  return new Response(body, {
    headers: { "Content-Type": path.endsWith(".json") ? "application/json" : "text/typescript" },
  });
}

Deno.serve(
  { hostname: "127.0.0.1", port: 0, onListen: ({ port }) => console.log(`http://127.0.0.1:${port}/`) },
  answer,
);

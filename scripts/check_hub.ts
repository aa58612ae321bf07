/**
 * Shares a real model with Python's huggingface_hub, both ways: what one downloads, the other must find offline.
 * It needs the network, and `pip install huggingface_hub` in the Python that PYTHON names.
 */
import { createHash } from "node:crypto";
import { localFiles } from "../hosts/files.ts";

const MODEL = "Xenova/all-MiniLM-L6-v2";
const FILES = ["config.json", "tokenizer.json", "onnx/model_quantized.onnx"];

function python(code: string): string[] {
  const program = `from huggingface_hub import *\nmodel, files = "${MODEL}", ${JSON.stringify(FILES)}\n${code}`;
  const { success, stdout } = new Deno.Command(Deno.env.get("PYTHON") ?? "python3", {
    args: ["-c", program],
    stderr: "inherit",
  }).outputSync();
  if (!success) throw new Error("Python failed.");
  return new TextDecoder().decode(stdout).trim().split("\n");
}

const CLIENTS = {
  halfstep: async () => await (await localFiles().repository!(MODEL)).fetch(FILES) as string[],
  Python: () => python("for name in files: print(hf_hub_download(model, name))"),
};

const digests = new Set<string>();
for (const [writer, reader] of [["halfstep", "Python"], ["Python", "halfstep"]] as const) {
  const cache = Deno.makeTempDirSync();
  try {
    Deno.env.set("HF_HUB_CACHE", cache);
    Deno.env.set("HF_HUB_OFFLINE", "0");
    const written = await CLIENTS[writer]();
    Deno.env.set("HF_HUB_OFFLINE", "1");
    const found = await CLIENTS[reader]();
    if (`${found}` !== `${written}`) throw new Error(`${writer} wrote ${written}, but ${reader} found ${found}.`);
    python("scan = scan_cache_dir(); assert not scan.warnings and len(scan.repos) == 1, scan");
    digests.add(found.reduce((hash, path) => hash.update(Deno.readFileSync(path)), createHash("sha256")).digest("hex"));
    console.log(`${reader} found offline the ${found.length} files that ${writer} downloaded.`);
  } finally {
    Deno.removeSync(cache, { recursive: true });
  }
}
if (digests.size > 1) throw new Error("The two downloads differ.");

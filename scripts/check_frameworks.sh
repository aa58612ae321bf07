#!/usr/bin/env bash
# Copies the Next.js and Cloudflare examples out of the checkout, builds them from the packed package with their own
# tools, and calls them on loopback. Nothing is deployed. Name "next" or "wrangler" to check only that one.
source "$(dirname "$0")/check_support.sh"
export NEXT_TELEMETRY_DISABLED=1 WRANGLER_SEND_METRICS=false WRANGLER_HIDE_BANNER=true
pack

check_next() {
  enter_example next
  npm install --silent --ignore-scripts "$tarball" onnxruntime-node bullmq ioredis
  mkdir app/everything
  cp "$root/tests/fixtures/next/route.js" app/everything/
  cp -r "$root/tests/fixtures/pipelines/sd" pipeline
  echo 'export default ({ x }) => x.map((value) => -value);' >model.mjs
  echo '{ "process": { "type": "ou" }, "score": { "type": "module", "path": "model.mjs", "shape": [1], "prediction": "score" } }' >module.json
  for bundler in turbopack webpack; do
    echo "Next.js with $bundler"
    rm -rf .next
    quietly node_modules/.bin/next build "--$bundler"
    # webpack warns of BullMQ's own optional client, which is never loaded.
    if grep -v valkey-glide <<<"$output" | grep -E 'Critical dependency|too dynamic|Module not found|not supported in the Edge'; then
      fail "$output"
    fi
    port=$(free_port)
    start 'Ready in' node_modules/.bin/next start --hostname 127.0.0.1 --port "$port"
    node --input-type=module - "http://127.0.0.1:$port" <<'JS' || fail "$(cat "$work"/log.*)"
import assert from "node:assert";
import { pipeline } from "@halfstep/diffusion";
import { digits } from "@halfstep/diffusion/digits";
import { fromPretrained } from "@halfstep/diffusion/pretrained";

const digit = (label) => pipeline({ score: digits() }).sample({ conditioning: { label } });
const picture = (await fromPretrained("./pipeline", { steps: 2 })).sample({ prompt: "a red fox", seed: 1 });
for (const [path, run] of Object.entries({ "digits?label=7": digit(7), edge: digit(10), everything: picture })) {
  const reply = await fetch(`${process.argv[2]}/${path}`);
  assert.equal(reply.status, 200, path);
  const [{ shape, backend, data }, expected] = [await reply.json(), await run];
  assert.deepEqual([shape, backend], [expected.shape, "wasm"], path);
  assert(expected.data.every((value, i) => Math.abs(value - data[i]) < 1e-3), path);
}
assert.equal((await fetch(`${process.argv[2]}/digits?label=11`)).status, 400);
JS
    kill "${started[-1]}"
  done
}

check_wrangler() {
  for main in cloudflare/worker.js cloudflare/remote_worker.js cloudflare_onnx/worker.js; do
    echo "wrangler on $main"
    enter_example "edge/${main%/*}"
    npm install --silent --ignore-scripts "$tarball"
    quietly node_modules/.bin/wrangler deploy "${main#*/}" --dry-run --outdir built
    deno run -A --quiet --config "$root/deno.json" "$root/scripts/call_built_worker.ts" "${main#*/}"
  done
}

for tool in ${1:-next wrangler}; do "check_$tool"; done
echo "The examples work when copied alone."

// The digits model on Deno Deploy, or locally with `deno run -A main.ts`. This one file is the whole app.
// deno-lint-ignore-file no-import-prefix
import { pipeline } from "jsr:@halfstep/diffusion@^0.1.0";
import { digits } from "jsr:@halfstep/diffusion@^0.1.0/digits";
import { createHandler } from "jsr:@halfstep/diffusion@^0.1.0/http";

const handler = createHandler({
  samplers: { digits: pipeline({ score: digits() }) },
  token: Deno.env.get("HALFSTEP_TOKEN"),
  log: (entry) => console.log(JSON.stringify(entry)),
});

Deno.serve(handler.fetch);

// The digits model on Deno Deploy, or locally with `deno run -A main.ts`.
import { pipeline } from "@halfstep/diffusion";
import { digits } from "@halfstep/diffusion/digits";
import { createHandler } from "@halfstep/diffusion/http";

const handler = createHandler({
  samplers: { digits: pipeline({ score: digits() }) },
  token: Deno.env.get("HALFSTEP_TOKEN"),
  log: (entry) => console.log(JSON.stringify(entry)),
});

Deno.serve(handler.fetch);

// GET /digits?label=7 draws a digit in a server route.
import { pipeline } from "@halfstep/diffusion";
import { digits } from "@halfstep/diffusion/digits";

// Outside the handler, so that the model is loaded once.
const sampler = pipeline({ score: digits() });

export async function GET({ nextUrl, signal }) {
  const label = Number(nextUrl.searchParams.get("label") ?? 10);
  try {
    const { data, shape, report } = await sampler.sample({ conditioning: { label }, signal });
    return Response.json({ shape, backend: report.backend, data: [...data] });
  } catch (error) {
    if (error._tag !== "InputError") throw error;
    return Response.json({ error: error.message }, { status: 400 });
  }
}

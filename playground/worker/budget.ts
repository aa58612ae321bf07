import { refusePast, sizeOf } from "../../core/limits.ts";
import type { Plan } from "../../mod.ts";
import type { Target } from "../setup.ts";

const ELSEWHERE = "or copy the spec and run it outside the page.";

/** Refuses more samples than a page can keep for every frame. */
export function checkSize({ samples, shape }: Plan): void {
  const remedy = `Take fewer samples, ${ELSEWHERE}`;
  refusePast(samples, 20_000, "samples on a page", remedy);
  refusePast(samples * sizeOf(shape), 2 ** 18, "values in a picture", remedy);
}

/** Refuses a run that would hold a page for long. An adaptive method is judged by its worst case. */
export function checkCost({ samples, batch, memory, steps, rounds, evaluations }: Plan, target: Target): void {
  const remedy = `Take fewer steps or samples, ${ELSEWHERE}`;
  const network = target === "digits" || target === "onnx";
  refusePast(Math.max(steps, rounds), 2000, "steps or rounds on a page", `Take fewer steps, ${ELSEWHERE}`);
  refusePast(samples * evaluations, network ? 1e6 : 3e7, "model evaluations on a page", remedy);
  refusePast(memory * samples / batch, 2 ** 29, "bytes of working memory on a page", remedy);
}

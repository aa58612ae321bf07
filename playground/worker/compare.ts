/** Runs both samplers from the same noise, and measures each against a fine solution. */
import { messageOf } from "../../core/errors.ts";
import { refusePast } from "../../core/limits.ts";
import { parseSpec } from "../../core/spec.ts";
import { distance } from "../../studies/fine.ts";
import { digits } from "../../hosts/digits.ts";
import { builtins, InputError, type OnnxOptions, type Pipeline, pipeline, type RunOptions } from "../../mod.ts";
import type { Frame, Job, Message, Outcome, Verdict } from "../messages.ts";
import { type Side, targetSpec } from "../setup.ts";
import { checkCost, checkSize } from "./budget.ts";
import { fineRoles, type Span, spanOf } from "./fine.ts";
import { metered, record } from "./record.ts";

const PLUGINS = [...builtins, digits];
const MOST_MODEL_BYTES = 2 ** 29;

/** What a comparison needs from the worker. */
export interface Host {
  say(message: Message): void;
  onnxRuntime(): Promise<OnnxOptions["runtime"]>;
}

async function targetRoles({ setup, model }: Job, host: Host): Promise<Pipeline> {
  const spec = targetSpec(setup);
  if (setup.target !== "onnx") return parseSpec(spec, PLUGINS);
  if (!model) throw new InputError("Choose an ONNX model, or drop one on the page.");
  refusePast(model.size, MOST_MODEL_BYTES, "bytes of model on a page", "Copy the spec and run it outside the page.");
  const given = { model: new Uint8Array(await model.arrayBuffer()), runtime: await host.onnxRuntime() };
  return parseSpec({ ...spec, score: { ...spec.score, ...given } }, PLUGINS);
}

function whyUnmeasured({ predictor, corrector }: Pipeline): string | undefined {
  const noisy = predictor?.stochastic ? "This predictor" : corrector ? "A corrector" : undefined;
  return noisy && `${noisy} adds fresh noise, so there is no one path to measure an error against.`;
}

/** Says each sampler's outcome. Throws what goes wrong with the part that they share. */
export async function compare(job: Job, host: Host): Promise<void> {
  const { target, samples, seed, backend, sides } = job.setup;
  const shared = await targetRoles(job, host);
  const meter = { rounds: 0, rows: 0 };
  // It is given no `files`, so no path could be read even if one got this far.
  const base = pipeline({ ...shared, score: metered(shared.score!, meter) });
  const options = { samples, seed, backend } as RunOptions;
  const samplers = [base];
  const solutions = new Map<string, Frame>();
  const inQuarter = (quarter: number): RunOptions => ({
    ...options,
    onProgress: ({ fraction }) => host.say({ type: "progress", fraction: (quarter + fraction) / 4 }),
  });

  async function judge(result: Frame, span: Span, quarter: number): Promise<Verdict> {
    const key = Object.values(span).join();
    const fine = base.with(fineRoles(span));
    samplers.push(fine);
    try {
      const solution = solutions.get(key) ?? (await record(fine, meter, inQuarter(quarter))).frames.at(-1)!;
      solutions.set(key, solution);
      return { error: distance(result.states, solution.states, options.samples!).median, paths: solution.paths };
    } catch (error) {
      return { reason: `The fine solution failed. ${messageOf(error)}` };
    }
  }

  async function run(side: Side, index: number): Promise<Outcome> {
    const roles = parseSpec(side, PLUGINS);
    const sampler = base.with(roles);
    samplers.push(sampler);
    const plan = await sampler.plan(options);
    checkCost(plan, target);
    const recording = await record(sampler, meter, inQuarter(2 * index));
    const uncorrected = sampler.with({ corrector: undefined });
    samplers.push(uncorrected);
    const idle = roles.corrector && (await uncorrected.plan(options)).rounds === plan.rounds;
    const reason = whyUnmeasured(idle ? { predictor: roles.predictor } : roles);
    const verdict = reason ? { reason } : await judge(recording.frames.at(-1)!, spanOf(plan), 2 * index + 1);
    return { recording, verdict };
  }

  try {
    checkSize(await base.plan(options));
    for (const [index, side] of sides.entries()) {
      const outcome = await run(side, index).catch((error) => ({ failure: messageOf(error) }));
      host.say({ type: "outcome", side: index, outcome });
    }
  } finally {
    await Promise.all(samplers.map((sampler) => sampler.close()));
  }
}

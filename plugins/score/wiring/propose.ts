/** A first spec for a network, from the names that exports usually have. A run never relies on these guesses. */
import type { Ports } from "../../onnx/network.ts";
import type { SignatureOptions } from "./options.ts";
import { differingAxes, isFixed, isFloat, USUAL_NAMES } from "./ports.ts";
import type { Signature } from "./signature.ts";

const SOURCE_NAMES = {
  step: /^(current_)?step(_?(index|idx))?$/i,
  steps: /^(total_?steps?|n(um)?_?(inference_)?steps)$/i,
  endTime: /^(r|t_?(next|end)|(next|end)_?t(ime(step)?)?)$/i,
  previous: /self_?cond/i,
};

/** The sources that the names of the inputs suggest, where a run would take them for conditioning. */
export function proposeWiring({ inputs, outputs }: Ports): SignatureOptions["wiring"] {
  const wiring: Record<string, string | string[]> = {};
  const named = (pattern: RegExp): string | undefined => inputs.find(({ name }) => pattern.test(name))?.name;
  for (const [source, pattern] of Object.entries(SOURCE_NAMES)) {
    const name = named(pattern);
    if (name) wiring[name] = source;
  }
  // A graph that is told the count of steps, or that counts its time on, takes an index as its time.
  const time = named(USUAL_NAMES.timeInput);
  const counts = named(SOURCE_NAMES.steps) || outputs.some((port) => !isFloat(port) && port.name.startsWith(`${time}`));
  if (time && counts && !named(SOURCE_NAMES.step)) wiring[time] = "step";

  const state = inputs.find(({ name }) => USUAL_NAMES.input.test(name));
  const [given, answered] = [state?.shape ?? [], outputs[0]?.shape ?? []];
  const [axis] = given.length === answered.length ? differingAxes(given, answered) : [];
  const [wide, narrow] = [Number(given[axis]), Number(answered[axis])];
  if (axis > 0 && wide > narrow) {
    wiring[state!.name] = wide === 2 * narrow + 1 ? ["state", "mask", "masked_image"] : ["state", "condition"];
  }
  return Object.keys(wiring).length > 0 ? wiring : undefined;
}

/** The process and the prediction that networks with this signature most often have. */
export function proposeRoles(
  { feeds, state, inputs, integerTime, output }: Signature,
): { process: object; prediction: string } {
  const takes = (source: string): boolean => feeds.some(({ parts }) => parts.some((part) => part.source === source));
  if (takes("step") && !takes("time")) return { process: { type: "flow" }, prediction: "next" };
  if (state.port.name === "sample" && inputs.encoder_hidden_states) {
    return {
      process: { type: "discrete", schedule: "scaled-linear", betaStart: 0.00085, betaEnd: 0.012 },
      prediction: "noise",
    };
  }
  const denoises = /denoised|x_?0/i.test(output.name);
  if (!denoises && (integerTime || /noise|eps/i.test(output.name))) {
    return { process: { type: "discrete" }, prediction: "noise" };
  }
  const inThousandths = state.port.name === "hidden_states" && !("img_ids" in inputs);
  return {
    process: integerTime ? { type: "discrete" } : { type: "flow", ...inThousandths && { timeScale: 1000 } },
    prediction: denoises ? "denoised" : "flow",
  };
}

/** A shape to try, if the state has a free axis whose length no conditioning gives. */
export function proposeShape({ feeds, state, stateAxes = [""], shape }: Signature): number[] | undefined {
  const isGiven = (label: number | string): boolean =>
    isFixed(label) || state.parts.some(({ source }) => source === "conditioning") ||
    (label !== "" && feeds.some(({ axes, parts }) => parts[0].source === "conditioning" && axes.includes(label)));
  if (stateAxes.every((label, axis) => shape[axis] > 0 || isGiven(label))) return undefined;
  return shape.map((length, axis) => length || (axis === 0 && shape.length === 3 ? 4 : 64));
}

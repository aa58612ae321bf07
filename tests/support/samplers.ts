import { builtins, type Plugin } from "../../mod.ts";

/** Every built-in predictor that has default options, and third-order `dpm-solver`. */
export function allPredictors(): Plugin<"predictor">[] {
  const factories = builtins.filter(({ role, type }) => role === "predictor" && type !== "tuned");
  const build = (type: string, options = {}) => factories.find((f) => f.type === type)!(options as never);
  return [...factories.map(({ type }) => build(type)), build("dpm-solver", { order: 3 })] as Plugin<"predictor">[];
}

/** Those that converge to the flow's own path. */
export function pathPredictors(): Plugin<"predictor">[] {
  return allPredictors().filter(({ stochastic }) => !stochastic);
}

export function label({ type, options }: Plugin): string {
  return Object.keys(options).length ? `${type} ${JSON.stringify(options)}` : type;
}

/** `steps` steps, evenly spaced in log sigma. */
export function geometric(from: number, to: number, steps: number): number[] {
  return Array.from({ length: steps + 1 }, (_, i) => from * (to / from) ** (i / steps));
}

import { definePlugin, type NoOptions, ouLevel, ouTime, type PluginFactory } from "../../plugin.ts";

/**
 * The Ornstein-Uhlenbeck process of Gupta, Cai and Chen: x = e^-t x0 + sqrt(1 - e^-2t) z. The model's time is t. It is
 * the default for an exact score.
 */
export const ou: PluginFactory<"process", NoOptions> = definePlugin({
  role: "process",
  type: "ou",
  summary: "Ornstein-Uhlenbeck: alpha = exp(-t)",
  create: () => ({
    levelAt: ouLevel,
    timeAt: ouTime,
    times: { min: 0, max: ouTime(80) },
    range: { min: 0.002, max: 80 },
  }),
});

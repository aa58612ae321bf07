import * as z from "zod/mini";
import { fileOption, type FileSource, list, optional } from "../../../plugin.ts";
import type { Network } from "../../onnx/network.ts";
import type { OnnxRuntime, Session } from "../../onnx/runtime.ts";
import type { SessionSettings } from "../../onnx/session.ts";
import { type FieldSchemas, wiringFields, type WiringOptions } from "../wiring/options.ts";

/** The options of the `onnx` score. Names, types and shapes are read from the model where they are clear. */
export interface OnnxOptions extends WiringOptions, Omit<SessionSettings, "model"> {
  /** The .onnx file. */
  readonly model?: FileSource;
  /** An open `InferenceSession`, in place of `model`. It stays yours to release. */
  readonly session?: Session | Network;
}

/** The schema of an object, which only code can give, that has these members. */
function objectWith<T>(keys: readonly string[], what: string): z.ZodMiniType<T, T> {
  const fits = (value: unknown): boolean =>
    typeof value === "object" && value !== null && keys.every((key) => key in value);
  return z.custom<T>(fits, `must be an ONNX Runtime ${what}`).check(z.meta({ type: "object" }));
}

/** The schemas of the options that every ONNX score has. */
export const onnxFields: FieldSchemas<WiringOptions & Pick<OnnxOptions, "externalData" | "sessionOptions">> = {
  ...wiringFields,
  externalData: optional(z.record(z.string(), fileOption), "The files of weights, by name, if not beside the model"),
  sessionOptions: optional(z.record(z.string(), z.unknown()), "ONNX Runtime's session options"),
};

/** The schema of `OnnxOptions`. */
export const onnxOptions: z.ZodMiniType<OnnxOptions, OnnxOptions> = z.strictObject({
  model: optional(fileOption, "The .onnx file"),
  ...onnxFields,
  runtime: optional(
    z.union([z.enum(["auto", "native", "web"]), objectWith<OnnxRuntime>(["InferenceSession", "Tensor"], "module")]),
    "Which ONNX Runtime; the native one where it is installed if left out",
  ),
  providers: optional(
    list(z.union([z.string(), z.looseObject({ name: z.string() })]), { min: 1 }),
    "ONNX Runtime's execution providers, best first: names, or objects with a name and options",
  ),
  session: optional(objectWith<Session | Network>(["run", "release"], "session"), "In code, an open session"),
}).check(
  z.refine(({ model, session }) => !model !== !session, 'give either "model" or, in code, "session"'),
  z.refine(
    (given) => !given.session || !(given.providers ?? given.sessionOptions ?? given.externalData),
    'an open "session" takes no "providers", "sessionOptions" or "externalData"',
  ),
);

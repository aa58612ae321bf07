import * as z from "zod/mini";
import { fileOption, optional } from "../../../plugin.ts";
import type { Network } from "../../onnx/network.ts";
import { objectWith, runtimeFields } from "../../onnx/options.ts";
import type { Session } from "../../onnx/runtime.ts";
import type { SessionSettings } from "../../onnx/session.ts";
import { type FieldSchemas, type SignatureOptions, wiringFields } from "../wiring/options.ts";

/** The options of the `onnx` score. Names, types and shapes are read from the model where they are clear. */
export interface OnnxOptions extends SignatureOptions, SessionSettings {}

/** The options of the `onnx` score over a session that is already open. */
export interface OnnxSessionOptions extends SignatureOptions {
  /** An open `InferenceSession`, in place of `model`. It stays yours to release. */
  readonly session: Session | Network;
}

/** Either form, as the schema leaves it. */
export type ParsedOnnxOptions = Partial<OnnxOptions & OnnxSessionOptions>;

/** The schemas of the options that every ONNX score has. */
export const onnxFields: FieldSchemas<SignatureOptions & Pick<OnnxOptions, "externalData" | "sessionOptions">> = {
  ...wiringFields,
  externalData: optional(z.record(z.string(), fileOption), "The files of weights, by name, if not beside the model"),
  sessionOptions: runtimeFields.sessionOptions,
};

/** The schema of `OnnxOptions` and `OnnxSessionOptions`. */
export const onnxOptions: z.ZodMiniType<ParsedOnnxOptions, ParsedOnnxOptions> = z.strictObject({
  model: optional(fileOption, "The .onnx file"),
  ...onnxFields,
  ...runtimeFields,
  session: optional(objectWith<Session | Network>(["run", "release"], "session"), "In code, an open session"),
}).check(
  z.refine(({ model, session }) => !model !== !session, 'give either "model" or, in code, "session"'),
  z.refine(
    (given) => !given.session || !(given.providers ?? given.sessionOptions ?? given.externalData),
    'an open "session" takes no "providers", "sessionOptions" or "externalData"',
  ),
);

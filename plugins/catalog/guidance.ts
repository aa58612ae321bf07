export { guidance, type GuidanceOptions } from "../score/guidance.ts";

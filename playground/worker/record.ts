/** Turns a run's events into frames that can be replayed. */
import { sizeOf } from "../../core/limits.ts";
import type { Plugin, RunEvent, RunOptions, Sampler } from "../../mod.ts";
import type { Frame, PathNode, Recording } from "../messages.ts";

const TRACKED_SAMPLES = 6;
const MOST_FRAMES = 128;
/** Nodes nearer than a pixel or so share a place, which bounds a path's length. */
const PLACES = 512;

/** The model's work so far. Previews do not say which round they come after. */
interface Meter {
  rounds: number;
  rows: number;
}

/** A score that counts its calls on `meter`. */
export function metered(score: Plugin<"score">, meter: Meter): Plugin<"score"> {
  return {
    ...score,
    async load(files) {
      const model = await score.load(files);
      return {
        ...model,
        bind(ops) {
          const evaluate = model.bind(ops);
          return (query) => {
            meter.rounds++;
            meter.rows += query.x.rows;
            return evaluate(query);
          };
        },
      };
    },
  };
}

/** The latest that is known of every sample, and of every node of the tracked ones. */
class Scene {
  readonly #width: number;
  readonly #coordinate: number;
  readonly #states: Float32Array;
  readonly #levels: Float64Array;
  readonly #paths: Map<number, PathNode & { readonly round: number }>[];

  constructor(samples: number, shape: readonly number[]) {
    this.#width = sizeOf(shape);
    // An image's corner is blank in most samples, so its paths are those of a central pixel.
    const [rows, columns] = shape.slice(-2);
    this.#coordinate = shape.length > 1 ? (rows >> 1) * columns + (columns >> 1) : 0;
    this.#states = new Float32Array(samples * this.#width);
    this.#levels = new Float64Array(samples).fill(Infinity);
    this.#paths = Array.from({ length: Math.min(samples, TRACKED_SAMPLES) }, () => new Map());
  }

  take(event: Extract<RunEvent, { data: unknown }>, round: number): void {
    const [width, open, { data }] = [this.#width, event.type === "iterates", event];
    for (let row = 0; row * width < data.length; row++) {
      const sample = event.type === "iterates" ? event.samples[row] : row;
      const level = event.type === "iterates" ? event.levels[row] : event.type === "preview" ? event.level : 0;
      if (level <= this.#levels[sample]) {
        this.#levels[sample] = level;
        for (let j = 0; j < width; j++) this.#states[sample * width + j] = data[row * width + j];
      }
      if (sample >= this.#paths.length || event.type === "samples") continue;
      const [position, at] = [1 / (1 + level), row * width + this.#coordinate];
      const y = this.#coordinate + 1 < width ? data[at + 1] : 0;
      this.#paths[sample].set(Math.round(position * PLACES), { position, x: data[at], y, open, round });
    }
  }

  frame(round: number, evaluations: number): Frame {
    const paths = this.#paths.map((nodes) =>
      [...nodes.values()].sort((a, b) => a.position - b.position)
        .map(({ round: seen, open, ...node }) => ({ ...node, open: open && seen === round }))
    );
    return { round, evaluations, states: this.#states.slice(), paths };
  }
}

/** Runs a sampler whose score counts on `meter`, in one batch, and keeps a frame per round, or per few in a long run. */
export async function record(sampler: Sampler, meter: Meter, options: RunOptions): Promise<Recording> {
  Object.assign(meter, { rounds: 0, rows: 0 });
  let scene!: Scene;
  let frames: Frame[] = [];
  let [round, evaluations, stride] = [0, 0, 1];
  for await (const event of sampler.stream({ ...options, batch: options.samples, previews: 1 })) {
    if (event.type === "start") scene = new Scene(event.plan.samples, event.plan.shape);
    else if (event.type === "done") {
      const { report } = event;
      return { frames: [...frames, scene.frame(report.rounds, report.evaluations)], report };
    } else if (event.type !== "progress") {
      // A round's frame is complete once an event of a later round arrives.
      if (meter.rounds > round && round >= (frames.at(-1)?.round ?? -Infinity) + stride) {
        frames.push(scene.frame(round, evaluations));
        if (frames.length === MOST_FRAMES) [frames, stride] = [frames.filter((_, i) => i % 2 === 0), 2 * stride];
      }
      [round, evaluations] = [meter.rounds, meter.rows / options.samples!];
      scene.take(event, round);
    }
  }
  throw new Error("The run ended without a report.");
}

/// <reference lib="dom" />
/** Paints a moment of a recording. */
import type { Frame, PathNode, Recording } from "../messages.ts";

/** A cleared canvas, measured in CSS pixels. */
export interface Surface {
  readonly context: CanvasRenderingContext2D;
  readonly width: number;
  readonly height: number;
  /** The value of one of the style sheet's colours. */
  colour(name: string): string;
}

/** A recording at some time. */
interface Moment {
  readonly recording: Recording;
  /** The last frame at or before the time, and the few before that. */
  readonly frame: Frame;
  readonly earlier: readonly Frame[];
  /** The states, on their way to the next frame's. */
  readonly states: Float32Array;
  /** The fine solution's paths. */
  readonly truth: Frame["paths"];
}

const EARLIER_FRAMES = 12;
const TAIL_NODES = 3;
const MOST_IMAGES = 100;
/** Half the width of a plot that holds unit noise, and every built-in target. */
const LEAST_EXTENT = 3.2;

/** The moment after `time` rounds, which need not be whole. */
export function momentOf(recording: Recording, time: number, truth: Frame["paths"] = []): Moment {
  const { frames } = recording;
  const index = Math.max(0, frames.findLastIndex(({ round }) => round <= time));
  const [frame, next] = [frames[index], frames[index + 1]];
  const share = next ? (time - frame.round) / (next.round - frame.round) : 0;
  const states = share > 0 ? frame.states.map((value, i) => value + share * (next.states[i] - value)) : frame.states;
  return {
    recording,
    frame,
    earlier: frames.slice(Math.max(0, index - EARLIER_FRAMES), index),
    states,
    truth,
  };
}

function dot(context: CanvasRenderingContext2D, [x, y]: readonly number[], radius: number): void {
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
}

/** The true paths dashed, earlier iterates faint, and the current paths on top. */
function strokePaths({ context, colour }: Surface, moment: Moment, place: (node: PathNode) => number[]): void {
  const line = (path: readonly PathNode[], style: string, alpha: number, lineWidth: number): void => {
    Object.assign(context, { strokeStyle: style, globalAlpha: alpha, lineWidth, lineJoin: "round" });
    context.beginPath();
    for (const [x, y] of path.map(place)) context.lineTo(x, y);
    context.stroke();
  };
  for (const path of moment.earlier.flatMap(({ paths }) => paths)) {
    line(path.filter(({ open }) => open), colour("side"), 0.3, 1);
  }
  for (const path of moment.frame.paths) line(path, colour("side"), 1, 2);
  context.setLineDash([3, 4]);
  for (const path of moment.truth) line(path, colour("text"), 0.75, 1);
  context.setLineDash([]);
  Object.assign(context, { globalAlpha: 1, lineWidth: 1.25, strokeStyle: colour("side") });
  for (const path of moment.frame.paths) {
    context.fillStyle = colour("screen");
    for (const node of path.filter(({ open }) => open)) {
      dot(context, place(node), 2.25);
      context.fill();
      context.stroke();
    }
    context.fillStyle = colour("text");
    dot(context, place(path.at(-1)!), 2.75);
    context.fill();
  }
}

function drawCloud(surface: Surface, moment: Moment): void {
  const { context, width, colour } = surface;
  const { states, recording: { frames, report: { samples } } } = moment;
  const dimension = states.length / samples;
  const meanSize = frames.at(-1)!.states.reduce((total, value) => total + Math.abs(value), 0) / states.length;
  const scale = width / 2 / Math.max(LEAST_EXTENT, 2 * meanSize);
  const place = ({ x, y }: { x: number; y: number }): number[] => [width / 2 + scale * x, width / 2 - scale * y];
  const radius = Math.max(0.9, width / (samples > 200 ? 240 : 90));
  Object.assign(context, { fillStyle: colour("side"), globalAlpha: 0.5 });
  for (let at = 0; at < states.length; at += dimension) {
    dot(context, place({ x: states[at], y: dimension > 1 ? states[at + 1] : 0 }), radius);
    context.fill();
  }
  // Whole random walks would scribble over the samples, so a run with no true path keeps only short tails.
  const paths = moment.frame.paths.map((path) => moment.truth.length > 0 ? path : path.slice(-TAIL_NODES));
  strokePaths(surface, { ...moment, frame: { ...moment.frame, paths } }, place);
}

/** Channels come first. Three are shown as colour; of any other number, the first is shown as ink. */
function drawImages({ context, width, colour }: Surface, { states, recording: { report } }: Moment): void {
  const [rows, columns] = report.shape.slice(-2);
  const [area, size] = [rows * columns, states.length / report.samples];
  const count = Math.min(report.samples, MOST_IMAGES);
  const across = Math.ceil(Math.sqrt(count));
  const [margin, cell] = [0.1 * width, 0.88 * width / across];
  const pixel = 0.8 * cell / Math.max(rows, columns);
  const tile = new OffscreenCanvas(columns, rows).getContext("2d")!;
  const image = tile.createImageData(columns, rows);
  context.imageSmoothingEnabled = false;
  for (let sample = 0; sample < count; sample++) {
    const byte = (channel: number, at: number): number => 127.5 * (1 + states[sample * size + channel * area + at]);
    const coloured = size === 3 * area;
    for (let at = 0; at < area; at++) {
      image.data.set(coloured ? [byte(0, at), byte(1, at), byte(2, at), 255] : [0, 0, 0, byte(0, at)], 4 * at);
    }
    tile.putImageData(image, 0, 0);
    if (!coloured) {
      Object.assign(tile, { globalCompositeOperation: "source-in", fillStyle: colour("side") });
      tile.fillRect(0, 0, columns, rows);
    }
    const [left, top] = [0.06 * width + cell * (sample % across + 0.1), margin + cell * Math.floor(sample / across)];
    context.drawImage(tile.canvas, left, top, pixel * columns, pixel * rows);
  }
}

/** The samples: a grid of images, or a scatter plot of the first two coordinates. */
export function drawSamples(surface: Surface, moment: Moment): void {
  (moment.recording.report.shape.length > 1 ? drawImages : drawCloud)(surface, moment);
}

/** One coordinate of the tracked samples, from noise on the left to data on the right. */
export function drawPaths(surface: Surface, moment: Moment): void {
  const { context, width, height, colour } = surface;
  const [margin, floor] = [10, height - 20];
  // The noisy end is left out of the scale: under some processes it is a hundred times the data.
  const values = moment.recording.frames.at(-1)!.paths.flatMap((path) =>
    path.filter(({ position }, i) => position > 0.1 || i === path.length - 1).map(({ x }) => x)
  );
  const [low, high] = [Math.min(...values) - 0.4, Math.max(...values) + 0.4];
  const place = ({ position, x }: PathNode): number[] => [
    margin + position * (width - 2 * margin),
    floor - (floor - 4) * (x - low) / (high - low),
  ];
  Object.assign(context, { font: "11px system-ui, sans-serif", fillStyle: colour("muted") });
  for (
    const [text, x, textAlign] of [["noise", margin, "left"], ["σ = 1", width / 2, "center"], [
      "data",
      width - margin,
      "right",
    ]] as const
  ) {
    context.textAlign = textAlign;
    context.fillText(text, x, height - 6);
  }
  context.rect(0, 0, width, floor);
  context.clip();
  strokePaths(surface, moment, place);
}

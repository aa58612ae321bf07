/** The panels and the legend of an SVG chart. */
import { logTicksOf, shareOf, ticksOf } from "./axis.ts";
import { CHARACTER, element, legible, LINE, text } from "./svg_elements.ts";

/** One line. Series with the same name look the same in every panel. */
export interface Series {
  readonly name: string;
  /** Pairs of x and y. Those that a logarithmic axis cannot show are dropped. */
  readonly points: readonly (readonly [number, number])[];
}

/** Lines on logarithmic axes. */
export interface LinePanel {
  readonly title?: string;
  /** The label of the horizontal axis. */
  readonly x: string;
  /** The label of the vertical axis. */
  readonly y: string;
  readonly series: readonly Series[];
  /** Where the horizontal axis has ticks. Default: round numbers. */
  readonly xTicks?: readonly number[];
  /** Shades everything below a value. */
  readonly floor?: { readonly value: number; readonly label: string };
}

/** Horizontal bars, each with its value written at its end. */
export interface BarPanel {
  readonly title?: string;
  /** The label of the value axis, which starts at zero. */
  readonly x: string;
  /** Bars of one `group` share a colour and an entry in the legend. `text` replaces the written value. */
  readonly bars: readonly {
    readonly name: string;
    readonly value: number;
    readonly group?: string;
    readonly text?: string;
  }[];
}

/** A part of a chart. The origin of its marks is its plotting area's top left corner, `left` from its own. */
interface Drawing {
  readonly marks: string[];
  readonly left: number;
  readonly width: number;
  readonly height: number;
}

/** The side of a plotting area, and the room under it for an axis. */
const [SIDE, FOOT] = [304, 44];
const BAR = 24;
const LONGEST_NAME = 60;

/** Ten colours and three symbols share no factor, so 30 series all look different. */
const COLOURS = "#0b62c4 #e8710a #1a9850 #d7263d #8e44ad #8c564b #e377c2 #555555 #b5a300 #17becf".split(" ");
const SYMBOLS = ["m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0", "m-3-3h6v6h-6z", "m0-4l4 7h-8z"];

function drawSeries(index: number, line: readonly (readonly number[])[], dots = line): string[] {
  const colour = COLOURS[index % COLOURS.length];
  const at = (point: readonly number[]): string => point.map((value) => value.toFixed(2)).join();
  const pen = { stroke: colour, "stroke-width": 1.6, "stroke-dasharray": index < COLOURS.length ? undefined : "5 3" };
  return [
    element("polyline", { points: line.map(at).join(" "), fill: "none", ...pen }),
    element("path", { d: dots.map((dot) => `M${at(dot)}${SYMBOLS[index % SYMBOLS.length]}`).join(""), fill: colour }),
  ];
}

function formatNumber(value: number): string {
  const plain = value === 0 || (Math.abs(value) >= 0.01 && Math.abs(value) < 1e6);
  return plain ? value.toLocaleString("en-US", { maximumSignificantDigits: 4 }) : value.toExponential(2)
    .replace(/\.?0+e/, "e").replace("e+", "e");
}

/** The grid lines, numbers and title of a horizontal axis, `y` below the top. */
function drawAxis(title: string, ticks: readonly number[], place: (value: number) => number, y: number): string[] {
  return [
    ...ticks.flatMap((tick) => [
      element("line", { x1: place(tick), x2: place(tick), y2: y, stroke: "#e6e6e6" }),
      text(formatNumber(tick), { x: place(tick), y: y + 16, "text-anchor": "middle" }),
    ]),
    text(title, { x: SIDE / 2, y: y + 36, "text-anchor": "middle" }),
  ];
}

/** A panel of lines. `names` lists every series of the chart, and settles their looks. */
export function drawLines(panel: LinePanel, names: readonly string[]): Drawing {
  const shown = (value: number): boolean => value > 0 && value < Infinity;
  const series = panel.series.map(({ name, points }) => ({ name, points: points.filter((pair) => pair.every(shown)) }));
  const [across, up] = [0, 1].map((axis) => {
    const logs = series.flatMap(({ points }) => points.map((pair) => Math.log10(pair[axis])));
    return logs.length > 0 ? { low: Math.min(...logs) - 0.1, high: Math.max(...logs) + 0.1 } : { low: 0, high: 1 };
  });
  const x = (value: number): number => SIDE * shareOf(across, Math.log10(value));
  const y = (value: number): number => SIDE * (1 - shareOf(up, Math.log10(value)));
  const floor = Math.max(0, y(panel.floor?.value ?? 0));
  const marks = [
    ...drawAxis(panel.x, panel.xTicks ?? logTicksOf(across), x, SIDE),
    ...logTicksOf(up).flatMap((tick) => [
      element("line", { y1: y(tick), y2: y(tick), x2: SIDE, stroke: "#e6e6e6" }),
      text(formatNumber(tick), { x: -6, y: y(tick) + 4, "text-anchor": "end" }),
    ]),
    text(panel.y, { transform: `translate(-58 ${SIDE / 2}) rotate(-90)`, "text-anchor": "middle" }),
    ...floor < SIDE
      ? [
        element("rect", { y: floor, width: SIDE, height: SIDE - floor, opacity: 0.07 }),
        text(panel.floor!.label, { x: 5, y: SIDE - 4, "font-size": 10, fill: "#666" }),
      ]
      : [],
    element("rect", { width: SIDE, height: SIDE, fill: "none", stroke: "#bbb" }),
    ...series.flatMap(({ name, points }) => drawSeries(names.indexOf(name), points.map(([a, b]) => [x(a), y(b)]))),
  ];
  return { marks, left: 72, width: 400, height: SIDE + FOOT };
}

/** A panel of bars. `names` lists every group of the chart, and settles their colours. */
export function drawBars(panel: BarPanel, names: readonly string[]): Drawing {
  const bars = panel.bars.map(({ name, value, group, text }) => ({
    name: legible(name, LONGEST_NAME),
    value: Number.isFinite(value) ? Math.max(0, value) : 0,
    label: legible(text ?? formatNumber(value), LONGEST_NAME),
    fill: COLOURS[(group === undefined ? 0 : names.indexOf(group)) % COLOURS.length],
  }));
  const axis = { low: 0, high: Math.max(0, ...bars.map(({ value }) => value)) || 1 };
  const x = (value: number): number => SIDE * shareOf(axis, value);
  const room = (key: "name" | "label"): number => 16 + CHARACTER * Math.max(0, ...bars.map((bar) => bar[key].length));
  const marks = [
    ...drawAxis(panel.x, ticksOf(axis, axis.high / 5).map(({ value }) => value), x, BAR * bars.length),
    ...bars.flatMap(({ name, value, label, fill }, row) => [
      text(name, { x: -6, y: BAR * row + 16, "text-anchor": "end" }),
      element("rect", { y: BAR * row + 2, width: x(value), height: BAR - 4, fill }),
      text(label, { x: x(value) + 5, y: BAR * row + 16 }),
    ]),
  ];
  return { marks, left: room("name"), width: room("name") + SIDE + room("label"), height: BAR * bars.length + FOOT };
}

/** The legend, in as many columns as fit `width`. */
export function drawLegend(names: readonly string[], lined: boolean, width: number): Drawing {
  const labels = names.map((name) => legible(name, LONGEST_NAME));
  const cell = 44 + CHARACTER * Math.max(0, ...labels.map((label) => label.length));
  const across = Math.max(1, Math.floor(width / cell));
  const marks = labels.flatMap((label, i) => {
    const [x, y] = [i % across * cell, (Math.floor(i / across) + 0.5) * LINE];
    const swatch = element("rect", { x: x + 14, y: y - 6, width: 12, height: 12, fill: COLOURS[i % COLOURS.length] });
    return [
      ...lined ? drawSeries(i, [[x, y], [x + 26, y]], [[x + 13, y]]) : [swatch],
      text(label, { x: x + 32, y: y + 4 }),
    ];
  });
  return { marks, left: 0, width, height: Math.ceil(names.length / across) * LINE };
}

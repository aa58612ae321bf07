/** The panels and the legend of a chart, as marks for Observable Plot. */
import type * as PlotModule from "@observablehq/plot";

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

type Plot = typeof PlotModule;

/** What `Plot.plot` needs to draw one part, with that part's size. */
export interface Drawing {
  readonly marks: PlotModule.Markish[];
  readonly options: PlotModule.PlotOptions & { readonly width: number; readonly height: number };
}

/** A generous mean width of a character at 12 px: there is no browser here to measure text. */
export const CHARACTER = 7;
/** The height of a line of text. */
export const LINE = 20;
const LONGEST_NAME = 60;

/** Ten colours and seven symbols share no factor, so 70 series all look different. */
const COLOURS = "#0b62c4 #e8710a #1a9850 #d7263d #8e44ad #8c564b #e377c2 #555555 #b5a300 #17becf".split(" ");
const SYMBOLS = ["circle", "square", "triangle", "diamond", "cross", "star", "wye"] as const;

function styleOf(index: number): { colour: string; symbol: PlotModule.SymbolName; dashes?: string } {
  const dashes = index >= COLOURS.length ? "5 3" : undefined;
  return { colour: COLOURS[index % COLOURS.length], symbol: SYMBOLS[index % SYMBOLS.length], dashes };
}

/** XML has no way to write a control character or half a surrogate pair. The DOM escapes everything else. */
export function legible(text: string, most = Infinity): string {
  const characters = [...text.replace(/\p{C}/gu, "?")];
  return characters.length > most ? `${characters.slice(0, most - 3).join("")}...` : characters.join("");
}

function formatNumber(value: number): string {
  const plain = value === 0 || (Math.abs(value) >= 0.01 && Math.abs(value) < 1e6);
  return plain ? value.toLocaleString("en-US", { maximumSignificantDigits: 4 }) : value.toExponential(2)
    .replace(/\.?0+e/, "e").replace("e+", "e");
}

/** A logarithmic scale around some values, with at most about eight round ticks. */
function logScale(values: readonly number[], given?: readonly number[]): PlotModule.ScaleOptions {
  const [low, high] = values.length ? [Math.min(...values) / 1.25, Math.max(...values) * 1.25] : [1, 10];
  const decades = Math.log10(high / low);
  const leading = decades < 0.8 ? [1, 1.5, 2, 3, 4, 5, 7] : decades < 2.4 ? [1, 2, 5] : decades < 3.4 ? [1, 3] : [1];
  const ticks: number[] = [];
  for (let power = Math.floor(Math.log10(low)); power <= Math.log10(high); power += Math.ceil(decades / 9)) {
    ticks.push(...leading.map((digit) => Number(`${digit}e${power}`)).filter((tick) => tick >= low && tick <= high));
  }
  return { type: "log", domain: [low, high], ticks: given ?? ticks, grid: true };
}

/** A panel of lines. `names` lists every series of the chart, and settles their looks. */
export function drawLines(Plot: Plot, panel: LinePanel, names: readonly string[]): Drawing {
  const shown = (value: number): boolean => value > 0 && value < Infinity;
  const series = panel.series.map(({ name, points }) => ({ name, points: points.filter((pair) => pair.every(shown)) }));
  const along = (axis: 0 | 1): number[] => series.flatMap(({ points }) => points.map((pair) => pair[axis]));
  const [x, y] = [logScale(along(0), panel.xTicks), logScale(along(1))];
  const [bottom, top] = y.domain as number[];
  const floor = panel.floor && panel.floor.value > bottom && [
    Plot.rect([0], { y1: bottom, y2: Math.min(top, panel.floor.value), fill: "#000000", fillOpacity: 0.07 }),
    Plot.text([legible(panel.floor.label)], { frameAnchor: "bottom-left", dx: 5, dy: -4, fontSize: 10, fill: "#666" }),
  ];
  const lines = series.map(({ name, points }) => {
    const { colour, symbol, dashes } = styleOf(names.indexOf(name));
    return [
      Plot.line(points, { stroke: colour, strokeWidth: 1.6, strokeDasharray: dashes }),
      Plot.dot(points, { fill: colour, symbol, r: 3 }),
    ];
  });
  // A logarithmic axis blanks some of its own labels, unless their text is given as data.
  const axis = (label: string, { ticks }: PlotModule.ScaleOptions): PlotModule.AxisOptions => ({
    ticks,
    text: formatNumber,
    label: legible(label),
    labelAnchor: "center",
    labelArrow: false,
  });
  const axes = [Plot.axisX(axis(panel.x, x)), Plot.axisY(axis(panel.y, y))];
  return {
    marks: [floor || null, Plot.frame({ stroke: "#bbbbbb" }), axes, lines],
    options: { width: 400, height: 350, marginLeft: 72, x, y },
  };
}

/** A panel of bars. `names` lists every group of the chart, and settles their colours. */
export function drawBars(Plot: Plot, panel: BarPanel, names: readonly string[]): Drawing {
  const bars = panel.bars.map(({ name, value, group, text }, row) => ({
    row,
    name: legible(name, LONGEST_NAME),
    value: Number.isFinite(value) ? Math.max(0, value) : 0,
    text: legible(text ?? formatNumber(value), LONGEST_NAME),
    colour: styleOf(group === undefined ? 0 : names.indexOf(group)).colour,
  }));
  const room = (key: "name" | "text"): number => 16 + CHARACTER * Math.max(0, ...bars.map((bar) => bar[key].length));
  return {
    marks: [
      Plot.barX(bars, { y: "row", x: "value", fill: "colour" }),
      Plot.text(bars, { y: "row", x: "value", text: "text", textAnchor: "start", dx: 5 }),
    ],
    options: {
      width: room("name") + 320 + room("text"),
      height: 56 + 24 * Math.max(1, bars.length),
      marginLeft: room("name"),
      marginRight: room("text"),
      color: { type: "identity" },
      x: {
        label: legible(panel.x),
        labelAnchor: "center",
        labelArrow: false,
        ticks: 4,
        // Long numbers would run into one another, so they become 200k and 1.2M.
        tickFormat: bars.some(({ value }) => value >= 1e4) ? "~s" : formatNumber,
        grid: true,
      },
      y: { type: "band", label: null, tickSize: 0, tickFormat: (row: number) => bars[row].name },
    },
  };
}

/** The legend, in as many columns as fit `width`. */
export function drawLegend(Plot: Plot, names: readonly string[], lined: boolean, width: number): Drawing {
  const labels = names.map((name) => legible(name, LONGEST_NAME));
  const cell = 44 + CHARACTER * Math.max(...labels.map((label) => label.length));
  const across = Math.max(1, Math.floor(width / cell));
  const marks = labels.map((label, i) => {
    const [x, y] = [i % across * cell, (Math.floor(i / across) + 0.5) * LINE];
    const { colour, symbol, dashes } = styleOf(i);
    return [
      lined ? Plot.line([[x, y], [x + 26, y]], { stroke: colour, strokeWidth: 1.6, strokeDasharray: dashes }) : null,
      Plot.dot([[x + 13, y]], { fill: colour, symbol: lined ? symbol : "square", r: lined ? 3.5 : 6 }),
      Plot.text([[x + 32, y]], { text: () => label, textAnchor: "start" }),
    ];
  });
  const pixels = { type: "identity", axis: null } as const;
  return { marks, options: { width, height: Math.ceil(names.length / across) * LINE, x: pixels, y: pixels } };
}

/** @jsxRuntime automatic */
/** @jsxImportSource npm:preact@^11.3.0 */
/// <reference lib="dom" />
import type { VNode } from "npm:preact@^11.3.0";
import { useEffect, useLayoutEffect, useState } from "npm:preact@^11.3.0/hooks";
import type { Outcome } from "../messages.ts";
import { Stage } from "./stage.tsx";

const ROUND_MS = 300;
const LONGEST_MS = 10_000;

interface Props {
  readonly outcomes: readonly Outcome[];
  readonly titles: readonly string[];
  /** What an empty stage says. */
  readonly waiting: string;
}

/** Replays both runs on one clock, which counts rounds: the sampler that waits least for its model ends first. */
export function Theatre({ outcomes, titles, waiting }: Props): VNode {
  const rounds = Math.max(0, ...outcomes.map(({ recording }) => recording?.report.rounds ?? 0));
  const [{ time, playing }, setClock] = useState({ time: 0, playing: false });
  const calm = matchMedia("(prefers-reduced-motion: reduce)").matches;

  useLayoutEffect(() => setClock({ time: calm ? rounds : 0, playing: !calm && rounds > 0 }), [outcomes]);
  useEffect(() => {
    if (!playing) return;
    let last = performance.now();
    let request = requestAnimationFrame(function tick(): void {
      const now = performance.now();
      const advance = (now - last) / Math.min(ROUND_MS, LONGEST_MS / rounds);
      last = now;
      setClock((old) =>
        old.playing ? { time: Math.min(rounds, old.time + advance), playing: old.time + advance < rounds } : old
      );
      request = requestAnimationFrame(tick);
    });
    return () => cancelAnimationFrame(request);
  }, [playing, rounds]);

  const [round, ended] = [Math.floor(time), time >= rounds && rounds > 0];
  return (
    <section class="theatre" aria-label="Replay">
      <div class="transport card">
        <button
          type="button"
          class="primary"
          disabled={rounds === 0}
          onClick={() => setClock({ time: ended ? 0 : round, playing: !playing })}
        >
          {playing ? "Pause" : ended ? "Replay" : "Play"}
        </button>
        <input
          type="range"
          aria-label="Round"
          max={rounds}
          value={round}
          disabled={rounds === 0}
          onInput={({ currentTarget }) => setClock({ time: currentTarget.valueAsNumber, playing: false })}
        />
        <span class="clock">Round {round} of {rounds}</span>
      </div>
      {titles.map((title, side) => (
        <Stage
          key={side}
          side={side}
          title={title}
          outcome={outcomes[side]}
          time={calm ? round : time}
          waiting={waiting}
        />
      ))}
      <p class="legend">
        A <b>round</b>{" "}
        is a model call that has to wait for the one before. The lines follow six samples from noise to data: dashed is
        the true path, and rings are guesses that a parallel sampler is still refining. The <b>error</b>{" "}
        is the median distance from a fine solution of the same noise.
      </p>
    </section>
  );
}

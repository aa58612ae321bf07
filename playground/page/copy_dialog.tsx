/** @jsxRuntime automatic */
/** @jsxImportSource preact */
/// <reference lib="dom" />
import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";

/** Text to take away. */
export interface Copy {
  readonly title: string;
  readonly text: string;
  /** What to do with it. */
  readonly advice: string;
}

/** Copies text and shows it, which also serves where the browser withholds the clipboard. */
export function CopyDialog({ copy, onClose }: { copy: Copy; onClose(): void }): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const [status, setStatus] = useState("");
  useEffect(() => {
    dialog.current!.showModal();
    Promise.resolve().then(() => navigator.clipboard.writeText(copy.text)).then(
      () => setStatus("Copied to the clipboard."),
      () => setStatus("The browser withheld the clipboard: select the text and copy it."),
    );
  }, [copy]);
  return (
    <dialog ref={dialog} class="card" aria-label={copy.title} onClose={onClose}>
      <h2>{copy.title}</h2>
      <p class="note">{copy.advice}</p>
      <textarea readOnly aria-label={copy.title} rows={12} value={copy.text} />
      <div class="actions">
        <span role="status">{status}</span>
        <button type="button" class="primary" autofocus onClick={() => dialog.current!.close()}>Close</button>
      </div>
    </dialog>
  );
}

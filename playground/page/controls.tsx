/** @jsxRuntime automatic */
/** @jsxImportSource preact */
/// <reference lib="dom" />
/** Labelled controls, and the form of a plugin. */
import type { VNode } from "preact";
import { useId, useMemo } from "preact/hooks";
import { type Field, fieldsOf, formatValue, parseValue, pluginsOf } from "../fields.ts";
import type { Entry, FormRole, Value } from "../setup.ts";

interface ControlProps {
  readonly field: Field;
  readonly value?: Value;
  onChange(value: Value | undefined): void;
}

/** One option. A typed one keeps its own text, so that "0." survives until the next digit. */
export function Control({ field, value, onChange }: ControlProps): VNode {
  const { name, description, choices, list, fallback, required } = field;
  const id = useId();
  const initial = useMemo(() => formatValue(value), []);
  const shared = { id, "aria-describedby": `${id}-hint` };
  const chosen = formatValue(value ?? fallback);
  return (
    <div class="control">
      <label for={id}>{name}</label>
      {choices
        ? (
          <select
            {...shared}
            value={chosen}
            onChange={({ currentTarget }) => onChange(choices.find((choice) => String(choice) === currentTarget.value))}
          >
            {fallback === undefined && !required && <option value="">default</option>}
            {choices.map(String).map((choice) => <option key={choice} value={choice}>{choice}</option>)}
          </select>
        )
        : (
          <input
            {...shared}
            type="text"
            inputMode={list ? "text" : "decimal"}
            autocomplete="off"
            defaultValue={initial}
            placeholder={formatValue(fallback) || (list ? "a, b, …" : required ? "required" : "default")}
            onInput={({ currentTarget }) => onChange(parseValue(currentTarget.value, list))}
          />
        )}
      <span class="hint" id={`${id}-hint`}>{description}</span>
    </div>
  );
}

interface PluginProps {
  readonly role: FormRole;
  readonly entry?: Entry;
  onChange(entry: Entry | undefined): void;
}

/** A choice among the built-in plugins of a role, and the options of the chosen one. Only a corrector may be none. */
export function PluginForm({ role, entry, onChange }: PluginProps): VNode {
  const id = useId();
  const plugins = pluginsOf(role);
  const factory = plugins.find(({ type }) => type === entry?.type);
  const fields = useMemo(() => factory ? fieldsOf(factory) : [], [factory]);

  function choose(type: string): void {
    const next = plugins.find((plugin) => plugin.type === type);
    // A change of scheduler keeps the number of steps, so that it changes one thing only.
    const steps = role === "scheduler" && fieldsOf(next!).some(({ name }) => name === "steps") && entry?.steps;
    onChange(next && { type, ...steps ? { steps } : {} });
  }

  function set(name: string, value: Value | undefined): void {
    const options = Object.entries({ ...entry, [name]: value }).filter(([, given]) => given !== undefined);
    onChange(Object.fromEntries(options) as Entry);
  }

  return (
    <div class="plugin" role="group" aria-label={`${role} options`}>
      <label class="role" for={id}>{role}</label>
      <select id={id} value={entry?.type ?? ""} onChange={({ currentTarget }) => choose(currentTarget.value)}>
        {role === "corrector" && <option value="">none</option>}
        {plugins.map(({ type }) => <option key={type} value={type}>{type}</option>)}
      </select>
      {factory && <p class="note">{factory.summary}</p>}
      {fields.map((field) => (
        <Control
          key={`${entry!.type} ${field.name}`}
          field={field}
          value={entry![field.name]}
          onChange={(value) => set(field.name, value)}
        />
      ))}
    </div>
  );
}

/** An error beside its form. The live region is always there, so that a screen reader hears it fill. */
export function Failure({ message }: { message?: string }): VNode {
  return <div class="alert" role="alert">{message && <p class="failure">{message}</p>}</div>;
}

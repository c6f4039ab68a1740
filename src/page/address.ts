// What the reader has chosen stands in the address, as in #filter=bpm&channel=BPM:X. So it can be reloaded and sent,
// and Back works. A page shows what the address says, and changes its state only by changing the address.

/** `null` and the empty string remove a key. A list repeats it. */
export type Changes = Record<string, string | readonly string[] | null>;

const listeners: ((address: URLSearchParams) => void)[] = [];

export const address = (): URLSearchParams => new URLSearchParams(location.hash.slice(1));

/** The present address with these changes, for a link. */
export function linkTo(changes: Changes): string {
  const changed = address();
  for (const [key, value] of Object.entries(changes)) {
    changed.delete(key);
    for (const each of [value].flat()) if (each) changed.append(key, each);
  }
  return `#${changed.toString().replaceAll("%3A", ":")}`;
}

function tell(): void {
  for (const listener of listeners) listener(address());
}

/** With `replace`, Back passes over the present address, as it should over each letter of a filter. */
export function go(changes: Changes, { replace = false } = {}): void {
  const link = linkTo(changes);
  if (link === linkTo({})) return;
  history[replace ? "replaceState" : "pushState"](null, "", link);
  tell();
}

/** The listener is called at once, and after each change. */
export function onAddress(listener: (address: URLSearchParams) => void): void {
  listeners.push(listener);
  listener(address());
}

/** Keeps a text field and a key of the address alike. Back undoes all that was typed in one go. */
export function bindField(field: HTMLInputElement, key: string): void {
  let typedAt: string | null = null;
  field.addEventListener("input", () => {
    go({ [key]: field.value }, { replace: typedAt === location.hash });
    typedAt = location.hash;
  });
  onAddress((now) => {
    if (field.value !== (now.get(key) ?? "")) field.value = now.get(key) ?? "";
  });
}

addEventListener("hashchange", tell);

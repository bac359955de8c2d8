// The service's messages name the keys of its API. Their remedies say which, so that the page can name its controls.
import { LABELS, TICKED, TITLES, isOfAFit, stepsOf } from "./controls.js";
import { count, sentence } from "./format.js";

const DOTTED_KEY = /'?\b((?:model|sampler|columns|files|neighbours)(?:\.[a-z_]+)+)'?/g;
// The service puts a user's own names in quotes.
const JOINED_NAME = /(?<![\w'“./])[a-z]+(?:_[a-z]+)+(?![\w'”=])/g;

/** A key that has no control of its own goes by its last step. */
export const labelOf = (pointer) => `“${LABELS[pointer] ?? sentence(stepsOf(pointer).at(-1).replaceAll("_", " "))}”`;

function titleOf(pointer, value) {
  if (typeof value === "number") return String(value);
  const titles = TITLES[pointer] ?? {};
  const isKeyword = !LABELS[pointer] && typeof value === "string";
  return `“${Object.hasOwn(titles, value) ? titles[value] : isKeyword ? value.replaceAll("_", " ") : value}”`;
}

/** A remedy as a clause in the words of the page, or null if the page has no way to follow it. */
export function instruction({ pointer, action, value }) {
  if (/^\/covariate(s$|s\/|\.)/.test(pointer)) return "give a value under “Covariates”, beside the map";
  if (action === "edit" || !(LABELS[pointer] || isOfAFit(pointer))) return null;
  const [label, title] = [labelOf(pointer), value !== undefined && titleOf(pointer, value)];
  if (TICKED.includes(pointer)) return `${action === "remove" ? "untick" : "tick"} ${label}`;
  if (pointer === "/model/categorical" && action === "add") return `tick ${label} beside ${title}`;
  if (pointer === "/model/allow" && action === "add") return `allow ${title}`;
  if (typeof value === "boolean") return `turn ${value ? "on" : "off"} ${label}`;
  if (action === "remove") return title ? `take ${title} out of ${label}` : `clear ${label}`;
  if (action === "choose") return `use ${label}`;
  return action === "add" ? `add ${title} to ${label}` : `set ${label} to ${title}`;
}

/** A message with the page's controls in place of the API's keys. `say` gives the clause for a remedy, if any. */
export function inPageWords(detail, remedies = [], say = instruction) {
  let text = detail;
  for (const remedy of remedies.filter(({ phrase }) => phrase)) {
    const { phrase, action } = remedy;
    const clause = say(remedy) ?? (action === "edit" ? phrase : `${phrase} (through the API)`);
    text = text.replace(phrase, () => (phrase === sentence(phrase) ? sentence(clause) : clause));
  }
  for (const remedy of remedies.filter(({ phrase }) => !phrase)) text = withNames(text, remedy);
  return text.replace(JOINED_NAME, nameInWords).replace(DOTTED_KEY, (whole, key) => {
    const pointer = `/${key.replaceAll(".", "/")}`;
    return LABELS[pointer] ? labelOf(pointer) : whole;
  });
}

function nameInWords(name) {
  const [key, choice] = [Object.keys(LABELS).find((pointer) => pointer.endsWith(`/${name}`)), "/model/family"];
  return key ? labelOf(key) : Object.hasOwn(TITLES[choice], name) ? titleOf(choice, name) : name;
}

/** A bare word may also be a user's column, so it is renamed only if a remedy says that it is a key or a choice. */
function withNames(text, { pointer, action, value }) {
  if (!LABELS[pointer] || action === "edit") return text;
  const [steps, values] = [stepsOf(pointer), [value ?? []].flat()];
  const key = steps.at(-1);
  const isBare = !(steps.length > 1 && text.includes(steps.join("."))) && !values.includes(key);
  const named = isBare ? replaceLast(text, `'${key}'`, labelOf(pointer)) : text;
  const titled = values.filter((one) => Object.hasOwn(TITLES[pointer] ?? {}, one));
  return titled.reduce((said, one) => replaceLast(said, word(one), titleOf(pointer, one)), named);
}

const word = (name) => `(?:'${name}'|(?<![\\w'(])${name}(?![\\w']))`;

/** Advice follows what was found, which may quote the user's own text. */
function replaceLast(text, pattern, words) {
  const found = [...text.matchAll(new RegExp(pattern, "g"))].at(-1);
  return found ? text.slice(0, found.index) + words + text.slice(found.index + found[0].length) : text;
}

/** The control or the cell that a fault names, to begin a message with. */
export function placeOfFault({ pointer, line }) {
  const steps = stepsOf(pointer ?? "");
  if (!steps.length) return "";
  const [, kind, name] = steps[0].match(/^(covariate|raster)\.(.*)/s) ?? [];
  if (kind) return `${kind === "raster" ? "Raster" : "Covariate"} ${name}: `;
  if (steps[0] === "covariates" && steps[1]) return `Covariate ${steps[1]}: `;
  if (steps[0] === "model" && steps[1] === "terms" && steps[2]) return `Term ${steps[2]}: `;
  const known = steps.map((_, cut) => `/${steps.slice(0, steps.length - cut).join("/")}`).find((key) => LABELS[key]);
  if (!known) return "";
  const row = known !== "/range" && stepsOf(known).length === 1 && steps.slice(1, 3).find((step) => /^\d+$/.test(step));
  // The line of a file is easier to find than the number of a row, and two numbers would confuse.
  return `${LABELS[known]}${row && !line ? `, row ${count(Number(row) + 1)}` : ""}: `;
}

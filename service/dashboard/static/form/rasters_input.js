// Rasters to upload as covariates, each named after its file.
import { fill, h } from "../common/dom.js";
import { field, fileInput } from "../common/inputs.js";

const POINTER = "/model/rasters";
const nameOf = (file) => file.name.replace(/(\.[a-z]\w*)+$/i, "").replace(/[^\p{L}\p{N}]+/gu, "_");

/** Under a refusal of a raster's file, whose advice may name an option of stored rasters. */
export const asideOnRasters = (faults) =>
  faults.some(({ pointer }) => pointer.startsWith("/raster.")) &&
  h(
    "p",
    "A raster is added here as it is, with no options. Save just the values that you want, with their coordinate " +
      "system, and add that file.",
  );

/** Each choice adds to those before, since rasters often lie in different folders. */
export function rastersInput(draft, onChange) {
  const input = fileInput({ class: "adds", multiple: true, onchange: add });
  const list = h("ul.chosen");
  const byName = () => new Map((draft.choices.get(POINTER) ?? []).map((file) => [nameOf(file), file]));

  function add(event) {
    event.stopPropagation();
    for (const file of input.files) draft.choices.set(`/model/covariates/${nameOf(file)}`, true);
    keep([...byName().values(), ...input.files]);
    input.value = "";
  }

  function remove(name) {
    draft.choices.delete(`/model/covariates/${name}`);
    keep([...byName().values()].filter((file) => nameOf(file) !== name));
    input.focus();
  }

  function keep(files) {
    draft.choices.set(POINTER, files);
    draw();
    onChange();
  }

  function draw() {
    const item = ([name, file]) => {
      const attributes = { type: "button", "aria-label": `Remove ${file.name}`, onclick: () => remove(name) };
      return h("li", `${file.name} `, h("button.link", attributes, "Remove"));
    };
    fill(list, [...byName()].map(item));
  }

  const hint = "A GeoTIFF or NetCDF file for each covariate that is known over the whole map, such as altitude.";
  const node = field("Rasters (optional)", input, hint);
  input.after(list);
  draw();
  return {
    node,
    names: () => [...byName().keys()],
    /** The parts of a request, for those whose names pass a test. */
    parts: (isUsed) =>
      Object.fromEntries(
        [...byName()].filter(([name]) => isUsed(name)).map(([name, file]) => [`raster.${name}`, file]),
      ),
  };
}

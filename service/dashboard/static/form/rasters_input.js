// Rasters to upload as covariates, each named after its file.
import { field, fileInput } from "../common/inputs.js";

export function rastersInput(onChange) {
  const onchange = (event) => {
    event.stopPropagation();
    onChange();
  };
  const input = fileInput({ multiple: true, onchange });
  const nameOf = (file) => file.name.replace(/(\.[a-z]\w*)+$/i, "").replace(/[^\p{L}\p{N}]+/gu, "_");
  return {
    node: field(
      "Rasters (optional)",
      input,
      "A GeoTIFF for each covariate that is known over the whole map, such as altitude.",
    ),
    names: () => [...new Set([...input.files].map(nameOf))],
    /** The parts of a request, for those whose names pass a test. */
    parts: (isUsed) =>
      Object.fromEntries(
        [...input.files].filter((file) => isUsed(nameOf(file))).map((file) => [`raster.${nameOf(file)}`, file]),
      ),
  };
}

// Counts by region, mapped in the cells of a raster of people.
import { call, isOutage, read, upload } from "../common/api.js";
import { checkbox, field, fileInput, reveal } from "../common/inputs.js";
import { isTicked } from "./covariates_list.js";

export function disaggregation(draft) {
  const box = checkbox("Map within the regions", { name: "/model/disaggregate" });
  const people = fileInput({ name: "/model/disaggregate/population" });
  const hint = "A GeoTIFF. It is the exposure of a smooth surface, whose cells add up to each region’s count.";
  /** The raster of the fit that is being refitted, if it has one. */
  let stored;

  function set({ disaggregate }) {
    stored = disaggregate?.population;
    box.input.checked = Boolean(stored);
  }

  /** Returns whether it is chosen. */
  function arrange(applies) {
    reveal(box.input, applies);
    reveal(people, isTicked(box) && !stored);
    return (people.required = isTicked(box));
  }

  /** Call `submit` with the model's `disaggregate`. A raster that is stored for it goes again if the fit is refused. */
  async function withPopulation(submit) {
    if (people.disabled) return submit(isTicked(box) ? { population: stored } : undefined);
    const [file] = people.files;
    if (draft.population?.file !== file)
      draft.population = { file, id: (await read("rasters", upload({}, { raster: file }))).id };
    const { id } = draft.population;
    return submit({ population: id }).catch(async (error) => {
      // Without an answer the fit may have been made, and only the very same request would find it.
      if (isOutage(error)) throw error;
      draft.population = null;
      await call(`rasters/${id}`, { method: "DELETE" }).catch(() => null);
      throw error;
    });
  }
  return {
    nodes: [box.node, field("People in each cell", people, hint)],
    set,
    arrange,
    isChosen: () => isTicked(box),
    withPopulation,
  };
}

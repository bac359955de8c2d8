// Counts by region, mapped in the cells of a raster of people.
import { call, read, upload } from "../common/api.js";
import { checkbox, field, fileInput, reveal } from "../common/inputs.js";
import { isTicked } from "./covariates_list.js";

export function disaggregation() {
  const [box, people] = [checkbox("Map within the regions"), fileInput()];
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
    const { id } = await read("rasters", upload({}, { raster: people.files[0] }));
    return submit({ population: id }).catch(async (error) => {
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

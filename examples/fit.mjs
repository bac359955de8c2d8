// Fits deaths.csv and counties.geojson, as docs/apps.md does, in Node.js 26.
// In a browser, append the File of an <input type="file"> in place of each Blob.
import { openAsBlob } from "node:fs";

const service = "http://127.0.0.1:8000";
async function call(path, options) {
  const response = await fetch(service + path, options);
  const body = await response.json();
  if (!response.ok) throw new Error(body.detail);
  return body;
}

const model = { family: "poisson", response: "sids_1974", exposure: "births_1974", field: { type: "bym2" } };
const form = new FormData();
form.append("spec", JSON.stringify({ model }));
form.append("observations", await openAsBlob("deaths.csv"));
form.append("regions", await openAsBlob("counties.geojson"));

let fit = await call("/v1/fits", { method: "POST", body: form });
while (["queued", "running"].includes(fit.status)) fit = await call(`${fit.links.self}?wait=30`);

const { predictions } = await call(`${fit.links.self}/predictions?threshold=0.003`);
console.log(predictions.reduce((highest, row) => (row.mean > highest.mean ? row : highest)));

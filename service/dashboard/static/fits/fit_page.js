// One fit: its progress until it ends, and then its results.
import { explorer } from "../map/explorer.js";
import { Regions } from "../map/regions.js";
import { read, readPatiently } from "../common/api.js";
import { fill, h, heading } from "../common/dom.js";
import { counted, moment } from "../common/format.js";
import { eventually, newWarnings, notice, outageBanner, waiting } from "../common/notices.js";
import { FAMILIES, FIELDS, fitName } from "../common/words.js";
import { checksCard } from "./checks.js";
import { downloadsCard } from "./downloads.js";
import { parametersCard } from "./parameters.js";
import { plotsCard } from "./plots.js";
import { badge, cancelButton, deleteButton, isActive, progress } from "./status.js";

const WAIT_SECONDS = 0.7;
const MOST_WARNINGS_UNFOLDED = 3;

export async function fitPage(root, signal, id) {
  const outage = outageBanner();
  const poll = (wait) => readPatiently(`fits/${id}`, { query: { wait }, signal }, outage.show);
  fill(root, outage.node, waiting("Loading the fit…"));
  let fit = await poll(0);

  const [state, problems, warnings, body] = [h("span", { role: "status" }), h("div"), h("div.stack"), h("div.page")];
  const about = h("p.about", `Submitted ${moment(fit.created_at)}`);
  const cancel = cancelButton(fit, problems, () => title.focus());
  const title = heading(fitName(fit));
  const header = h(
    "header",
    h("div.title", h("div.named", title, state), h("div.actions", cancel, deleteButton(fit, problems))),
    about,
  );
  fill(root, header, outage.node, problems, warnings, body);

  for (let status; ; fit = await poll(WAIT_SECONDS)) {
    if (status !== (status = fit.status)) {
      fill(state, badge(fit));
      fill(warnings, fit.error && notice(fit.error, true), warningList(fit.warnings));
      cancel.hidden = !isActive(fit);
    }
    if (!isActive(fit)) break;
    fill(
      body,
      h(
        "div.card.empty",
        h("h2", "Fitting the model"),
        progress(fit),
        h("p", "The fit goes on if you close this page."),
      ),
    );
  }
  fill(
    body,
    fit.status === "succeeded"
      ? eventually("Loading results…", signal, () => results(fit, about, signal))
      : noResults(fit),
  );
}

/** Many warnings are folded so as to leave the map in sight, but never that the fit has not converged. */
function warningList(warnings) {
  const others = newWarnings(warnings);
  const summary = h("summary", `${others.length} warnings about the data and the model`);
  return [
    warnings.filter(({ code }) => code === "not_converged").map((warning) => notice(warning)),
    others.length > MOST_WARNINGS_UNFOLDED ? h("details.notice", summary, h("div.stack", others)) : others,
  ];
}

function noResults(fit) {
  const what = fit.status === "failed" ? "This fit failed" : "This fit was cancelled";
  return h(
    "div.card.empty",
    h("h2", what),
    h("p", "It has no results."),
    h("a.button", { href: "#/new" }, "Start a new fit"),
  );
}

async function results(fit, about, signal) {
  const get = (route, options) => read(`fits/${fit.id}/${route}`, { signal, ...options });
  const [summary, { covariates }, { features }, rows] = await Promise.all([
    get("summary"),
    get("covariates"),
    get("regions"),
    get("observations", { query: { limit: 0 }, asksForFullKey: false }).then(({ total }) => total, unlessReadKey),
  ]);
  const { model, diagnostics } = summary;
  const hasOutlines = features.some((feature) => feature.geometry);
  const isSmooth = [model.field, ...Object.values(model.terms)].every(({ type, over }) => type === "gp" || over);
  /** What every part of the page knows of the fit. `rows` is null for a read key. */
  const context = {
    fit,
    get,
    signal,
    summary,
    model,
    covariates,
    regions: new Regions(features),
    rows,
    hasOutlines,
    isSmooth,
  };
  context.hasMap = isSmooth || hasOutlines || !features.length;

  const isLone = !Object.keys(model.terms).length && !model.field.time;
  const sites = counted(diagnostics.sites, isLone ? "site" : "effect");
  const size = rows === null ? sites : `${counted(rows, "row")} ${isLone ? "at" : "and"} ${sites}`;
  fill(about, h("b", model.response), ` · ${FAMILIES[model.family].title} · ${FIELDS[model.field.type]} · ${size}`);
  const { node, settings } = explorer(context);
  return h(
    "div.page",
    node,
    parametersCard(summary),
    plotsCard(context),
    checksCard(context),
    downloadsCard(context, settings),
  );
}

function unlessReadKey(error) {
  if (error.code !== "read_only_key") throw error;
  return null;
}

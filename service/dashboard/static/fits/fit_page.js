// One fit: its progress until it ends, and then its results.
import { explorer } from "../map/explorer.js";
import { currentSearch, searchOf } from "../common/address.js";
import { readPatiently } from "../common/api.js";
import { fill, h, heading } from "../common/dom.js";
import { counted, moment } from "../common/format.js";
import { eventually, newWarnings, notice, outageBanner, waiting } from "../common/notices.js";
import { guideWith } from "../common/remedies.js";
import { fitName, modelInWords } from "../common/words.js";
import { fitContext } from "../data/fit_context.js";
import { byRefit } from "../form/refit_links.js";
import { PageState } from "../data/page_state.js";
import { aggregatesCard } from "./aggregates.js";
import { checksCard, failedChecks } from "./checks.js";
import { designCard } from "./design.js";
import { downloadsCard, reportLink } from "./downloads.js";
import { effectsCard } from "./effects.js";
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
  guideWith(signal, byRefit(id));

  const [standing, problems, warnings, body] = [h("span", { role: "status" }), h("div"), h("div.stack"), h("div.page")];
  const about = h("p.about", `Submitted ${moment(fit.created_at)}`);
  const cancel = cancelButton(fit, problems, () => title.focus());
  const title = heading(fitName(fit));
  const actions = h("div.actions", cancel, deleteButton(fit, problems));
  const header = h("header", h("div.title", h("div.named", title, standing), actions), about);
  fill(root, header, outage.node, problems, warnings, body);

  for (let status; ; fit = await poll(WAIT_SECONDS)) {
    if (status !== (status = fit.status)) {
      fill(standing, badge(fit));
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
  function showVerdicts(verdicts) {
    const failed = failedChecks(verdicts);
    const distinct = new Map(failed.map(({ warning }) => [warning.code, warning]));
    fill(standing, badge(fit, failed.length > 0));
    fill(
      warnings,
      [...distinct.values()].map((warning) => notice(warning, true)),
      warningList(fit.warnings),
    );
  }
  actions.prepend(...nextSteps(fit).filter(Boolean));
  fill(
    body,
    fit.status === "succeeded"
      ? eventually("Loading results…", signal, () => results(fit, { about, actions, problems, showVerdicts }, signal))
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

async function results(fit, { about, actions, problems, showVerdicts }, signal) {
  const context = await fitContext(fit, signal);
  const { model, summary, rows } = context;
  const isLone = !Object.keys(model.terms).length && !model.field.time && !model.field.spacing_km;
  const { cells, sites: effects } = summary.diagnostics;
  const sites = cells ? counted(cells, "populated cell") : counted(effects, isLone ? "site" : "effect");
  const size = rows === null ? sites : `${counted(rows, "row")} ${isLone && !cells ? "at" : "and"} ${sites}`;
  fill(about, h("b", model.response), ` · ${modelInWords(model)} · ${size}`);
  showVerdicts(summary.verdicts);
  const state = new PageState(context);
  const node = explorer(context, state);
  actions.prepend(reportLink(fit, state, problems));
  return h(
    "div.page",
    node,
    effectsCard(context),
    context.hasMap && aggregatesCard(context, state),
    designCard(context, state),
    checksCard(context, showVerdicts),
    parametersCard(summary),
    plotsCard(context),
    downloadsCard(context, state),
  );
}

/** What can be done next with a fit that has ended. A refit's address names the fit that it came from. */
function nextSteps(fit) {
  const [hasResults, earlier] = [fit.status === "succeeded", currentSearch().get("from")];
  return [
    hasResults &&
      earlier &&
      h(
        "a.button.primary",
        { href: `#/compare?${searchOf({ fit: [earlier, fit.id] })}` },
        "Compare with the fit before",
      ),
    h("a.button.writes", { href: `#/fits/${fit.id}/refit` }, "Refit"),
  ];
}

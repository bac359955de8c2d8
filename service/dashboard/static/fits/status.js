// Where a fit stands, and the ways to stop or remove it.
import { call, read } from "../common/api.js";
import { h } from "../common/dom.js";
import { percent, sentence } from "../common/format.js";
import { actionButton } from "../common/notices.js";
import { fitName } from "../common/words.js";

export const isActive = (fit) => fit.status === "queued" || fit.status === "running";

export function badge(fit, hasFailedACheck = false) {
  if (fit.status !== "succeeded") return h(`span.badge.${fit.status}`, sentence(fit.status));
  if (fit.converged && hasFailedACheck) return h("span.badge.doubtful", "Converged, but failed a check");
  return fit.converged ? h("span.badge.succeeded", "Converged") : h("span.badge.doubtful", "Not converged");
}

export function progress(fit) {
  const stage = fit.status === "queued" ? "Waiting for a worker" : `${sentence(fit.stage)} · ${percent(fit.progress)}`;
  const bar = h("progress", { max: 1, value: fit.progress, "aria-label": "Progress" });
  return h("div.progress", bar, h("small", stage, fit.attempt > 1 && ` · attempt ${fit.attempt}`));
}

export function cancelButton(fit, problems, onCancelled) {
  const cancel = async () => onCancelled(await read(`fits/${fit.id}/cancel`, { method: "POST" }));
  return actionButton("Cancel", problems, cancel, { class: "writes", "aria-label": `Cancel ${fitName(fit)}` });
}

export function deleteButton(fit, problems) {
  const remove = async () => {
    if (!confirm(`Delete “${fitName(fit)}” and all its results? This cannot be undone.`)) return;
    await call(`fits/${fit.id}`, { method: "DELETE" });
    location.hash = "#/";
  };
  return actionButton("Delete", problems, remove, { class: "writes" });
}

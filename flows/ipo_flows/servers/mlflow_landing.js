// Sends a plain visit to an experiment to its saved view `ipo`, if it has one.
(() => {
  const experimentAt = (address) => address.match(/#\/experiments\/(\d+)(\/overview|\/runs)?\/?([?&](workflowType=\w+|compareRunsMode=CHART))*$/)?.[1];

  async function viewOf(id) {
    const reply = await fetch(`ajax-api/2.0/mlflow/experiments/get?experiment_id=${id}`);
    const tags = (await reply.json()).experiment?.tags ?? [];
    const view = "workflowType=machine_learning&compareRunsMode=CHART&viewStateShareKey=ipo";
    return tags.some((tag) => tag.key === "mlflow.sharedViewState.ipo") && `#/experiments/${id}/runs?${view}`;
  }

  // The assistant's panel would open by itself, and take a quarter of the width.
  localStorage.setItem("mlflow.assistant.fab.autoOpenedOnFirstLoad_v1", "true");

  const first = experimentAt(location.href);
  if (first) viewOf(first).then((view) => view && location.replace(view));

  document.addEventListener("click", (event) => {
    const link = event.target.closest?.("a");
    const id = link && experimentAt(link.href);
    // Links within an experiment are its own tabs, and keep their meaning.
    if (!id || event.ctrlKey || event.metaKey || event.shiftKey || location.hash.startsWith(`#/experiments/${id}/`)) return;
    event.preventDefault();
    event.stopPropagation();
    viewOf(id).catch(() => false).then((view) => location.assign(view || link.href));
  }, true);
})();

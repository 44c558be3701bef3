// One line for each run, in each panel.

const COLOURS = ["#1864ab", "#f08c00", "#2b8a3e", "#d62728", "#9c36b5", "#0c8599", "#868e96"];
const allPackets = DATA.every((run) => run.totals.delivered_bps);

function panel(title, valuesOf, showlegend = false) {
  const traces = DATA.map(({ label, totals }, place) => ({
    ...steps(inert(label), totals, valuesOf(totals), COLOURS[place % COLOURS.length]),
    legendgroup: String(place), showlegend,
  }));
  return { title, traces };
}

const lost = (totals) => totals.start_s.map(
  (_, bin) => Object.keys(CAUSES).reduce((sum, cause) => sum + totals[`dropped_${cause}`][bin], 0));

drawPanels("timeline", [
  allPackets
    ? panel("Delivered, Mbit/s", (totals) => scaled(totals.delivered_bps, 1e-6), true)
    : panel("Planned, Mbit/s", (totals) => scaled(totals.planned_bps, 1e-6), true),
  ...(allPackets ? [panel("Packets lost", lost)] : []),
  panel("Power, W", (totals) => totals.power_w),
], [0, Math.max(1e-3, ...DATA.map((run) => run.totals.end_s.at(-1) ?? 0))]);

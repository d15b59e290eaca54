// Each state's colour and sign. The sign alone tells them apart, for those who see no colours.
const LOOKS = {
  ok: ["good", "■"], used: ["good", "■"], tag: ["blue", "●"],
  suspect: ["advice", "▲"], out_of_sync: ["advice", "▲"],
  coasting: ["advice", "▲"], blocked: ["advice", "▲"],
  silent: ["fault", "✕"], lost: ["fault", "✕"], excluded: ["fault", "✕"],
};

export function lookOf({ state, links }) {
  const idle = ["grey", links ? "○" : "□"];
  const [colour, sign] = LOOKS[links && state == "ok" ? "tag" : state] ?? idle;
  return { colour: `--${colour}`, sign, word: state.replaceAll("_", " ") };
}

export const nameOf = id => id || "tag"; // a log of one tag need not name it

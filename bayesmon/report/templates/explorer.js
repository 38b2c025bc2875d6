// The report's explorer. It answers as bayesmon.questions does, and a browser test holds the two together.
// Labels come from users' files, so everything is written with textContent.
(() => {
  const root = document.getElementById("explore");
  if (!root) return;
  const data = JSON.parse(document.getElementById("explore-data").textContent);
  const form = root.querySelector("form"), field = form.elements;
  const FIELDS = {
    change: ["from", "to", "span"], decline: ["by", "from", "to", "span"], increase: ["by", "from", "to", "span"],
    trend: ["from", "to"], contrast: ["versus", "from", "to"], below: ["level", "at"], above: ["level", "at"],
    average: ["from", "to", "at"], quantile: ["quantile", "at"], high: ["quantile", "at"], flag: ["at"],
  };
  const HOW_TO_TYPE = "Write decimals as 0.15 or 0,15, and thousands without a mark, as 1500.";
  let shown;
  // What the reader has set, by field. It outlasts a change of question or group, and is what the address holds.
  let chosen = {};

  // Numbers

  // A group's record with its draws as `rows`, and each time's median and limits as `bands`.
  function unpack(group) {
    const bytes = atob(group.draws), times = group.times.length;
    const rows = Array.from({ length: bytes.length / 2 / times }, (_, draw) => group.times.map((_, time) => {
      const at = 2 * (draw * times + time);
      const value = group.lowest[time] + group.step[time] * (bytes.charCodeAt(at) + 256 * bytes.charCodeAt(at + 1));
      return group.logged ? Math.exp(value) : value;
    }));
    const bands = group.times.map((_, time) => summary(rows.map(row => row[time])));
    return { ...group, rows, bands, others: group.others?.map(unpack) };
  }

  function quantiles(values, shares) {
    const sorted = Float64Array.from(values).sort();
    return shares.map(share => {
      const place = share * (sorted.length - 1), below = Math.floor(place);
      return sorted[below] + (place - below) * (sorted[Math.ceil(place)] - sorted[below]);
    });
  }

  const summary = values => quantiles(values, [0.5, (1 - data.interval) / 2, (1 + data.interval) / 2]);
  const chance = (values, test) => (values.filter(test).length + 0.5) / (values.length + 1);
  const sum = values => values.reduce((a, b) => a + b, 0);
  const mean = values => sum(values) / values.length;

  // A period is its first and last step along a series' times.
  const steps = ([first, last]) => Array.from({ length: last - first + 1 }, (_, i) => first + i);
  const meanOver = (row, period) => mean(row.slice(period[0], period[1] + 1));
  const named = (series, period, joint = "-") => [...new Set(period)].map(step => series.labels[step]).join(joint);

  // A typed number, with a point or a comma for its decimals; NaN if it is none, or could be either of two.
  function typed(text) {
    const bare = text.replace(/[\s%]/g, "").replace("\u2212", "-");
    if (/^[+-]?[1-9]\d{0,2},\d{3}$/.test(bare)) return NaN;
    const thousands = /^[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/.test(bare);
    const number = thousands ? bare.replaceAll(",", "") : bare.replace(",", ".");
    return /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d\d?)?$/i.test(number) ? Number(number) : NaN;
  }

  // Words

  function likelihood(probability) {
    const percent = 100 * probability, error = Math.sqrt(probability * (1 - probability) / shown.rows.length);
    const [word, lowest, highest] = percent >= 50
      ? data.likelihood.find(band => percent >= band[1])
      : data.likelihood.findLast(band => percent <= band[2]);
    const step = error <= 0.015 ? 1 : error <= 0.04 ? 5 : 10, nearestEnd = Math.min(percent, 100 - percent);
    if (nearestEnd < step) {
      const bound = nearestEnd < 1 && error <= 0.005 ? 1 : Math.max(step, 5);
      return `${word} (${percent > 50 ? `over ${100 - bound}` : `under ${bound}`}%)`;
    }
    return `${word} (${step > 1 ? "about " : ""}${Math.min(Math.max(Math.round(percent / step) * step, lowest), highest)}%)`;
  }

  const toBe = p => likelihood(p) + (p >= 0.66 && p < 0.99 ? "" : " to be");
  const plain = (value, digits) => value.toLocaleString("en", { maximumSignificantDigits: digits });
  const signed = value => value.toLocaleString("en", { maximumSignificantDigits: 2, signDisplay: "always" });

  function points(share, decimals) {
    decimals ||= +(Math.abs(share) < 0.095);
    const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay: "always" };
    return (100 * share).toLocaleString("en", digits).replace(/^-(?=[0.]*$)/, "+");
  }

  function signedPercent(share, decimals) {
    if (1 + share >= data.manyFold) return `+${plain(1 + share, 2)}-fold`;
    return `${points(Math.max(share, -0.999), decimals || +(share < -0.99))}%`;
  }

  const signedSize = (size, decimals) => shown.positive ? signedPercent(size, decimals) : signed(size);
  const withUnit = (number, unit) => unit.includes(" = ") ? `${number} (${unit})` : `${number} ${unit}`.trim();
  const inUnits = size => shown.positive ? size : withUnit(size, shown.unit);

  function sized(figures, decimals, unit) {
    if (signedPercent(figures[1], decimals) === signedPercent(figures[2], decimals)) decimals += 1;
    const [median, lower, upper] = figures.map(size => signedSize(size, decimals));
    return `${inUnits(median)}${unit} (${plain(100 * data.interval, 6)}% interval ${lower} to ${upper})`;
  }

  // Questions. Each takes a series and what is `asked`: its kind, its numbers, and its periods `start`, `end` and `at`.
  // It gives a probability, sizes, a sentence, the command and what to draw; or a refusal, with the field at fault.

  function change(series, { kind, by: percent, start, end }) {
    const { rows, bands } = series, by = kind === "change" ? 0 : percent / 100;
    if (!(by >= 0 && (kind !== "decline" || by < 1))) {
      return { refusal: `Give a percentage of 0 or more${kind === "decline" ? " and under 100" : ""}, such as 30. ${HOW_TO_TYPE}`, field: "by" };
    }
    const [from, to] = [start, end].map(period => named(series, period));
    const sizes = rows.map(row => series.positive ? meanOver(row, end) / meanOver(row, start) - 1 : meanOver(row, end) - meanOver(row, start));
    if (!sizes.every(Number.isFinite)) return { refusal: `The ${series.name} can be zero in ${from}. Start elsewhere.`, field: "from" };
    const probability = chance(sizes, size => kind === "increase" ? size > by : size < -by);
    const upward = kind === "change" ? probability < 0.5 : kind === "increase", figures = summary(sizes), size = sized(figures, 0, "");
    const verb = (end[1] > series.last ? ["to fall", "to rise"] : ["to have fallen", "to have risen"])[+upward];
    const level = meanOver(bands.map(band => band[0]), start);
    if (kind === "change") {
      const told = likelihood(upward ? chance(sizes, size => size > 0) : probability);
      const text = `From ${from} to ${to} the change in the ${series.name} is ${size}; it is ${told} ${verb}.`;
      return { probability, figures, text, command: "change", limit: level };
    }
    const extent = by ? ` by more than ${plain(100 * by, 6)}%` : "";
    return {
      probability,
      figures,
      text: `The ${series.name} is ${likelihood(probability)} ${verb}${extent} from ${from} to ${to}; the change is ${size}.`,
      command: `${kind} --by ${percent}%`,
      limit: level * (upward ? 1 + by : 1 - by),
    };
  }

  // Each draw's least-squares slope, with the same as a change a year, and the ends of the median's line.
  function slopesOf(series, from, to) {
    const times = series.times.slice(from, to + 1), centred = times.map(time => time - mean(times));
    const scale = series.positive ? Math.log : x => x, squares = sum(centred.map(x => x * x));
    const slopes = series.rows.map(row => sum(centred.map((x, i) => x * scale(row[from + i]))) / squares);
    if (!slopes.every(Number.isFinite)) return { refusal: `The ${series.name} can be zero in those years, so it has no percentage trend there. Choose others.` };
    const middle = mean(times.map((_, i) => scale(series.bands[from + i][0]))), slope = summary(slopes)[0];
    const line = [centred[0], centred.at(-1)].map(x => (series.positive ? Math.exp : y => y)(middle + slope * x));
    return { slopes, sizes: series.positive ? slopes.map(Math.expm1) : slopes, line };
  }

  function trend(series, { start: [from], end: [, to] }) {
    const { slopes, sizes, line, refusal } = slopesOf(series, from, to);
    if (refusal) return { refusal };
    const probability = chance(slopes, slope => slope < 0);
    const totals = slopes.map(slope => (series.positive ? Math.expm1 : x => x)(slope * (series.times[to] - series.times[from])));
    const figures = summary(totals), [median, lower, upper] = figures.map(size => signedSize(size, 0));
    const likelier = Math.max(probability, 1 - probability), way = median.startsWith("-") ? "fall" : "rise";
    const slight = series.positive ? chance(totals, total => Math.abs(total) < data.negligible) : 0;
    const finding = slight >= 0.9 ? `Little change (${median})`
      : likelier >= 0.9 ? `A ${way} of about ${inUnits(median.slice(1))}`
      : likelier >= 0.66 ? `Probably a ${way} (about ${inUnits(median.slice(1))})` : `No clear change (${lower} to ${inUnits(upper)})`;
    const verdict = slight >= 0.9 ? `a change of under ${100 * data.negligible}% in all is ${likelihood(slight)}`
      : `${probability >= 0.5 ? "a decline" : "an increase"} is ${likelihood(likelier)}`;
    const rate = sized(summary(sizes), 1, " a year");
    const pecbms = series.pecbms && series.positive ? ` Its PECBMS class is ${trendClass(...quantiles(sizes, [0.025, 0.975]))}.` : "";
    const text = `${finding} over ${named(series, [from, to])}: the trend in the ${series.name} is ${rate}; ${verdict}.${pecbms}`;
    return { probability, figures, rate, text, command: "trend", line };
  }

  function trendClass(lower, upper) {
    if (upper < 0) return upper < -data.steep ? "steep decline" : "moderate decline";
    if (lower > 0) return lower > data.steep ? "strong increase" : "moderate increase";
    return lower > -data.steep && upper < data.steep ? "stable" : "uncertain";
  }

  function contrast(series, { start: [from], end: [, to], versus }) {
    // In an alternative, the other group is as that alternative has it, if it bears on that group too.
    const other = versus.others.find(each => each.number === series.number) ?? versus;
    const ends = [from, to].map(step => other.labels.indexOf(series.labels[step]));
    if (ends.includes(-1)) return { refusal: `The ${other.name} covers ${other.labels[0]}-${other.labels.at(-1)}. Choose years within that.`, field: "from" };
    const ours = slopesOf(series, from, to), theirs = slopesOf(other, ...ends);
    if (ours.refusal ?? theirs.refusal) return { refusal: ours.refusal ?? theirs.refusal };
    const differences = ours.sizes.map((size, draw) => size - theirs.sizes[draw % theirs.sizes.length]);
    const probability = chance(differences, difference => difference < 0), figures = summary(differences);
    const show = size => series.positive ? signedPercent(size, 1) : plain(size, 2);
    const [median, lower, upper] = figures.map(size => series.positive ? points(size, 1) : plain(size, 2));
    const text = `The trend in the ${series.name} over ${named(series, [from, to])} (${show(summary(ours.sizes)[0])} a year) is `
      + `${toBe(Math.max(probability, 1 - probability))} ${probability >= 0.5 ? "lower" : "higher"} than that for `
      + `${other.group || "the whole"} (${show(summary(theirs.sizes)[0])}); the difference is ${median}${series.positive ? " points" : ""} `
      + `a year (${plain(100 * data.interval, 6)}% interval ${lower} to ${upper}).`;
    return { probability, figures, text, command: `contrast --versus=${quoted(other.group)}`, line: ours.line };
  }

  // The limit in each draw, its name, and its words in the command.
  function limitOf(series, { kind, level, quantile, start, end, at: [at] }) {
    const { rows } = series;
    if (kind === "average") {
      const period = [start[0], end[1]];
      if (period.every(step => step === at)) return { refusal: "That compares a year with itself. Choose other years.", field: "at" };
      const name = `its ${named(series, period)} ${period[0] === period[1] ? "level" : "average"}`;
      return { limits: rows.map(row => meanOver(row, period)), name, flags: `--year ${named(series, period, ":")}` };
    }
    if (kind === "quantile" || kind === "high") {
      if (!(quantile > 0 && quantile < 100)) {
        return { refusal: `Give a percentage between 0 and 100: 10 means one year in ten. ${HOW_TO_TYPE}`, field: "quantile" };
      }
      const percent = Number((kind === "high" ? 100 - quantile : quantile).toPrecision(10));
      const called = { 25: "lower quartile", 50: "median", 75: "upper quartile" }[percent] ?? `${percent}% quantile`;
      const limits = rows.map(row => quantiles(series.reference.steps.map(step => row[step]), [percent / 100])[0]);
      return { limits, name: `the ${called} of ${series.reference.name}`, flags: `--quantile ${percent}%` };
    }
    if (Number.isNaN(level) || (series.positive && level <= 0)) {
      const middles = series.bands.map(band => band[0]), range = [Math.min, Math.max].map(end => plain(end(...middles), 3)).join(" to ");
      const refusal = `Give a number${series.positive ? " above 0" : ""}. The ${series.name} runs from ${withUnit(range, series.unit)}. ${HOW_TO_TYPE}`;
      return { refusal, field: "level" };
    }
    return { limits: rows.map(() => level), name: withUnit(plain(level, 10), level ? series.unit : ""), flags: `--level ${level}` };
  }

  function beyond(series, asked) {
    const { rows } = series, { kind, at: [at] } = asked, { limits, name, flags, ...refused } = limitOf(series, asked);
    if (refused.refusal) return refused;
    const side = kind === "above" || kind === "high" ? "above" : "below", year = series.labels[at];
    const probability = chance(rows, (row, i) => side === "above" ? row[at] > limits[i] : row[at] < limits[i]);
    const subject = series.name.includes(" ") ? `In ${year}, the ${series.name}` : `The ${year} ${series.name}`;
    let text = `${subject} is ${toBe(probability)} ${side} ${name}.`;
    if (flags.startsWith("--quantile") && chance(rows, (row, i) => row[at] === limits[i]) > 0.5) text += " It is most probably that limit itself.";
    if (kind === "above" && limits[0] >= (series.ceiling ?? Infinity)) {
      text = `The ${series.name} cannot be above ${name}, whatever the data: it is a proportion.`;
    }
    return { probability, text, command: `${side} ${flags}`, limit: summary(limits)[0] };
  }

  // The control chart's verdict, which comes worked out from all the draws.
  function flag(series, { at: [at] }) {
    const text = series.flags[series.labels[at]];
    return text ? { text } : { refusal: `${series.labels[at]} is in the baseline, ${series.reference.name}, which is not judged. Choose another year.`, field: "at" };
  }

  function answered(series, asked) {
    const { kind, start, end } = asked;
    if (kind === "flag") return flag(series, asked);
    if (start && (kind === "average" ? start[0] > end[1] : start[0] >= end[1])) {
      return { refusal: "The first year must come before the last. Choose an earlier one.", field: "from" };
    }
    if (start && kind !== "average" && start[1] >= end[0]) {
      return { refusal: "The years at the two ends overlap. Choose years further apart, or the mean of fewer.", field: "span" };
    }
    return (asked.at ? beyond : { trend, contrast }[kind] ?? change)(series, asked);
  }

  // The safeguard

  const midSentence = text => text[0].toLowerCase() + text.slice(1);
  const capital = text => text[0].toUpperCase() + text.slice(1);

  function differs(answer, other, kind) {
    const moved = Math.abs(answer.probability - other.probability) > data.materialShift;
    if (!answer.figures) return moved;
    const relative = shown.positive && kind !== "contrast";
    const [ours, theirs] = [answer, other].map(each => relative ? each.figures.map(Math.log1p) : each.figures);
    const gap = Math.abs(ours[0] - theirs[0]), sd = Math.min(ours[2] - ours[1], theirs[2] - theirs[1]) / 2 / data.z;
    const middles = shown.bands.map(band => band[0]), centre = mean(middles);
    const spread = Math.sqrt(mean(middles.map(middle => (middle - centre) ** 2)));
    const matters = kind === "contrast" ? 0 : relative ? Math.log1p(data.negligible) : data.materialShare * spread;
    return (moved || gap > sd) && gap > matters;
  }

  // The alternatives that answer otherwise, each with its sentence. Each is asked about its nearest years.
  function otherAnswers(answer, asked) {
    return shown.others.flatMap(other => {
      const away = (step, time) => Math.abs(other.times[step] - shown.times[time]);
      const nearest = time => other.times.reduce((best, _, step) => away(step, time) < away(best, time) ? step : best, 0);
      const [start, end, at] = [asked.start, asked.end, asked.at].map(period => period?.map(nearest));
      const theirs = answered(other, { ...asked, start, end, at });
      const shift = Math.max(...keyYears(asked).map(time => away(nearest(time), time)));
      if (theirs.refusal || !(shift > data.longGap || differs(answer, theirs, asked.kind))) return [];
      const years = shift && start ? ` over ${named(other, [start[0], end[1]])}` : "";
      const brief = asked.kind === "trend" ? `the trend${years} is ${theirs.rate}.` : midSentence(theirs.text);
      return [{ sentence: `${other.reason}, ${brief}`, remedy: other.remedy }];
    });
  }

  // The steps that a question names.
  function keyYears({ kind, start, end, at }) {
    return (kind === "average" ? [[start[0], end[1]], at] : [start, end, at]).filter(Boolean).flatMap(steps);
  }

  // What must be said of the years without data, among the `key` ones that are named and all that are `used`.
  function projection(key, used) {
    const share = time => time > shown.last ? 0 : shown.projected[time], empty = used.filter(time => share(time) === 1);
    if (key.some(time => empty.includes(time)) || empty.length >= data.worthSaying * used.length) {
      const starts = empty.filter(time => !empty.includes(time - 1)), ends = empty.filter(time => !empty.includes(time + 1));
      const runs = starts.map((start, i) => [...new Set([start, ends[i]])].map(time => shown.labels[time]).join("-"));
      const extent = empty.length === used.length ? "a projection" : "partly a projection";
      return `This is ${extent}: there are no data for ${shown.group && `${shown.group} in `}${runs.join(", ")}.`;
    }
    const most = key.reduce((best, time) => share(time) > share(best) ? time : best);
    return share(most) < data.worthSaying ? ""
      : `In ${shown.labels[most]}, ${Math.min(Math.round(100 * share(most)), 99)}% of the total is projected, for lack of a survey.`;
  }

  // The picture

  function draw(answer, years) {
    const from = Math.min(...years), to = Math.max(...years);
    const svg = root.querySelector("svg"), series = shown, { times, bands } = shown;
    const add = (tag, attributes, text = "") => {
      const element = svg.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
      Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
      element.textContent = text;
    };
    const values = [...bands.flat(), ...(answer.limit === undefined ? [] : [answer.limit])];
    const [least, most] = [Math.min(...values), Math.max(...values)], log = series.logged && most > 60 * least;
    const low = !log && series.positive && least < most / 2 ? 0 : least, scale = log ? Math.log : value => value;
    const x = time => 52 + 352 * (time - times[0]) / (times.at(-1) - times[0]);
    const y = value => 200 - 175 * (scale(value) - scale(low)) / (scale(most) - scale(low) || 1);
    const points = column => bands.map((band, i) => `${x(times[i])},${y(band[column])}`);
    svg.replaceChildren();
    add("text", { x: 4, y: 12 }, capital(series.name) + (series.unit ? ` (${series.unit})` : ""));
    add("rect", { class: "period", x: x(times[from]) - 2, width: x(times[to]) - x(times[from]) + 4, y: 21, height: 181 });
    for (const tick of log ? ticks(Math.log10(low), Math.log10(most), 1).map(power => 10 ** power) : ticks(low, most)) {
      add("text", { x: 46, y: y(tick) + 4, "text-anchor": "end" }, tick.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 4 }));
      add("line", { class: "grid", x1: 52, x2: 404, y1: y(tick), y2: y(tick) });
    }
    for (const tick of ticks(times[0], times.at(-1), 1)) add("text", { x: x(tick), y: 218, "text-anchor": "middle" }, tick);
    add("polygon", { class: "band", points: [...points(1), ...points(2).reverse()].join(" ") });
    const middles = points(0), bridged = step => series.projected[step] === 1 || series.projected[step + 1] === 1;
    for (const [style, dotted] of [["median", false], ["median ahead", true]]) {
      const steps = middles.slice(1).map((point, step) => bridged(step) === dotted ? `M${middles[step]}L${point}` : "");
      add("path", { class: style, d: steps.join("") });
    }
    if (answer.limit === undefined && !answer.line) return;
    const [left, right] = from === to ? [0, times.length - 1] : [from, to], ends = answer.line ?? [answer.limit, answer.limit];
    add("line", { class: "limit", x1: x(times[left]), x2: x(times[right]), y1: y(ends[0]), y2: y(ends[1]) });
    for (const time of [from, to]) add("circle", { cx: x(times[time]), cy: y(bands[time][0]), r: 3.5 });
  }

  function ticks(low, high, finest = 0) {
    const rough = (high - low) / 6 || 1, power = 10 ** Math.floor(Math.log10(rough));
    const step = Math.max(finest, [1, 2, 5, 10].map(m => m * power).find(each => each >= rough)), first = Math.ceil(low / step);
    return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
  }

  // The answer

  function quoted(label) {
    if (/^[\w.+-]+$/.test(label)) return label;
    return /["$`\\!%]/.test(label) ? `'${label.replaceAll("'", "'\\''")}'` : `"${label}"`;
  }

  function cautions(kind, groups, first, last) {
    const among = (names, name) => !names.length || names.includes(name);
    return data.cautions.filter(caution => among(caution.kinds, kind) && among(caution.quantities, shown.quantity)
      && groups.some(group => among(caution.groups, group)) && first <= (caution.last ?? Infinity) && last >= (caution.first ?? -Infinity));
  }

  // The whole sentence, with all that must be said beside it, and its cautions.
  function inFull(answer, asked) {
    const { kind, start, end } = asked, key = keyYears(asked);
    const others = kind === "flag" ? [] : otherAnswers(answer, asked);
    const between = kind === "trend" || kind === "contrast" ? steps([start[0], end[1]]) : [];
    const used = [...new Set([...key, ...between, ...(FIELDS[kind].includes("quantile") ? shown.reference.steps : [])])].sort((a, b) => a - b);
    const until = shown.labels[shown.last], sentences = [others.length ? `Fragile: ${midSentence(answer.text)}` : answer.text];
    if (used.at(-1) > shown.last) {
      sentences.push(shown.timeLabel === "year" ? `This is a forecast: the data end in ${until}.`
        : `This is a projection: the data show it only up to the ${until} ${shown.timeLabel}.`);
    }
    sentences.push(projection(key, used));
    const prior = used.find(step => shown.times[step] >= (shown.priorFrom ?? Infinity));
    if (prior !== undefined) sentences.push(`From ${shown.priorLabel} on, it rests mostly on the prior.`);
    const groups = [shown.group, ...(asked.versus ? [asked.versus.group] : [])];
    const doubts = cautions(answer.command?.split(" ")[0] ?? "tail", groups, shown.times[used[0]], shown.times[used.at(-1)]);
    return {
      text: [...sentences, data.unreliable, ...others.map(other => other.sentence)].filter(Boolean).join(" "),
      fragile: others.length > 0,
      doubts: [...new Set([...others.map(other => other.remedy), ...doubts.map(caution => caution.text)])].filter(Boolean),
    };
  }

  function command(answer, { start, end, at }) {
    const years = at ? `--at ${named(shown, at)}` : `--from ${named(shown, start, ":")} --to ${named(shown, end, ":")}`;
    const quantity = shown.quantity === data.series[0].quantity ? "" : ` --quantity ${shown.quantity}`;
    return `bayesmon ask DIR ${answer.command} ${years}${quantity}${shown.group && ` --group=${quoted(shown.group)}`}`;
  }

  // Three standard errors of the difference that thinning makes to this probability.
  function basis(probability) {
    const draws = shown.rows.length, share = Math.min(Math.max(probability, 0.05), 0.95);
    const points = Math.ceil(300 * Math.sqrt(share * (1 - share) * (1 / draws - 1 / shown.allDraws)));
    return "The shading marks the years in question, and the dashed line the limit or the trend. "
      + "A change or a trend describes those years, and does not say that it will last. "
      + (points ? `This answer uses ${plain(draws, 9)} of the fit's ${plain(shown.allDraws, 9)} draws, so its probability can differ from the command's by up to ${points} in 100. ` : "")
      + (data.omitted ? `There is no room here for ${data.omitted} more series; the command can ask about them.` : "");
  }

  // The form

  const unpacked = new Map();

  function seriesOf(quantity, group) {
    const record = data.series.find(each => each.quantity === quantity && each.group === group);
    if (!unpacked.has(record)) unpacked.set(record, unpack(record));
    return unpacked.get(record);
  }

  // Fill a list with [value, text] pairs, and select what was chosen, or else the `usual` value.
  function offer(name, options, usual = options[0]?.[0]) {
    const select = field[name], values = options.map(([value]) => value);
    if (select.dataset.offered !== JSON.stringify(options)) select.replaceChildren(...options.map(([value, text]) => new Option(text, value)));
    select.dataset.offered = JSON.stringify(options);
    select.value = values.includes(chosen[name]) ? chosen[name] : usual;
    return select.value;
  }

  const [KINDS, SPANS] = [field.kind, field.span].map(select => [...select.options].map(option => [option.value, option.text]));

  // Set every field from what was chosen, and give the question that the form then shows.
  function fill() {
    const quantity = offer("quantity", [...new Map(data.series.map(each => [each.quantity, capital(each.label)]))]);
    const groups = data.series.filter(each => each.quantity === quantity).map(each => [each.group, each.group || "The whole"]);
    shown = seriesOf(quantity, offer("group", groups));
    // A quantity that can be negative has no percentage change, and is first of all above or below zero.
    const lacking = { decline: !shown.positive, increase: !shown.positive, contrast: groups.length < 2, flag: !shown.flags };
    const kind = offer("kind", KINDS.filter(([value]) => !lacking[value]), shown.flags ? "flag" : shown.positive ? "change" : "below");
    const versus = offer("versus", groups.filter(([group]) => group !== shown.group));
    const years = shown.labels.map(label => [label, label]);
    const [from, to, at] = [["from", shown.first], ["to", shown.last], ["at", shown.last]]
      .map(([name, usual]) => shown.labels.indexOf(offer(name, years, shown.labels[usual])));
    const span = Number(offer("span", SPANS));
    const usual = { by: "30", quantile: "25", level: shown.positive ? String(Number(shown.bands[shown.last][0].toPrecision(2))) : "0" };
    for (const name in usual) if (field[name].value !== (chosen[name] ?? usual[name])) field[name].value = chosen[name] ?? usual[name];
    field.level.previousElementSibling.textContent = shown.unit ? `Level (${shown.unit})` : "Level";

    const used = ["kind", ...FIELDS[kind], ...["group", "quantity"].filter(name => field[name].length > 1)];
    for (const each of field) each.parentElement.hidden = !used.includes(each.name);
    const reach = used.includes("span") ? span - 0.5 : 0, { times } = shown;
    const asked = { kind, by: typed(field.by.value), level: typed(field.level.value), quantile: typed(field.quantile.value) };
    if (used.includes("from")) {
      asked.start = [from, span > 1 ? times.findLastIndex(time => time <= times[from] + reach) : from];
      asked.end = [span > 1 ? times.findIndex(time => time >= times[to] - reach) : to, to];
    }
    if (used.includes("at")) asked.at = [at, at];
    if (used.includes("versus")) asked.versus = seriesOf(quantity, versus);
    return [asked, used];
  }

  // `fromAddress` choices that this page does not offer are refused, since the usual ones would answer another question.
  function update(fromAddress) {
    const [asked, used] = fill();
    const foreign = fromAddress && [...used, "group", "quantity"].find(name => name in chosen && chosen[name] !== field[name].value);
    const answer = foreign ? { refusal: `The link asks about "${chosen[foreign]}", which this page does not have. Choose from its lists.`, field: foreign }
      : answered(shown, asked);
    const { text, fragile = false, doubts = [] } = answer.refusal ? { text: `No answer. ${answer.refusal}` } : inFull(answer, asked);
    const sentence = root.querySelector(".sentence");
    sentence.textContent = text;
    sentence.dataset.probability = answer.probability ?? "";
    sentence.parentElement.classList.toggle("fragile", fragile);
    sentence.parentElement.classList.toggle("refused", Boolean(answer.refusal));
    for (const each of field) each.setAttribute("aria-invalid", each.name === answer.field);
    root.querySelector(".doubts").replaceChildren(...doubts.map(doubt =>
      Object.assign(document.createElement("p"), { className: "doubt", textContent: `Caution: ${doubt}` })));
    root.querySelector(".answered").hidden = Boolean(answer.refusal);
    root.querySelector(".commanded").hidden = !answer.command;
    root.querySelector(".command").textContent = answer.command ? command(answer, asked) : "";
    root.querySelector(".basis").textContent = answer.command ? basis(answer.probability) : "";
    const worded = name => field[name].selectedOptions?.[0].text ?? field[name].value;
    root.querySelector(".printed").textContent = used.map(name => `${field[name].previousElementSibling.textContent}: ${worded(name)}`).join("; ");
    draw(answer, asked.at ?? [...asked.start, ...asked.end]);

    const question = Object.fromEntries(used.map(name => [name, field[name].value]));
    root.querySelector(".link").href = `?${new URLSearchParams(question)}#explore`;
    if (!fromAddress) address.write(question);
    root.classList.toggle("asked", !fromAddress || "kind" in chosen);
  }

  form.addEventListener("input", ({ target }) => {
    chosen[target.name] = target.value;
    update(false);
  });
  form.addEventListener("submit", event => event.preventDefault());
  root.hidden = false;
  address.follow(choices => {
    chosen = Object.fromEntries(choices);
    update(true);
  });
})();

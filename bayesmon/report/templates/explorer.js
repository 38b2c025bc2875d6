// The report's explorer. It answers as bayesmon.questions does, and a browser test holds the two together.
// Labels come from users' files, so everything is written with textContent.
"use strict";
(() => {
  const data = JSON.parse(document.getElementById("explore-data").textContent);
  const root = document.getElementById("explore");
  const field = root.querySelector("form").elements;
  const FIELDS = {
    change: ["from", "to"], trend: ["from", "to"], decline: ["by", "from", "to"], increase: ["by", "from", "to"],
    below: ["level", "at"], above: ["level", "at"], quantile: ["quantile", "at"],
  };
  let shown;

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

  function signedPercent(share, decimals) {
    decimals ||= Math.abs(share) < 0.095 || share < -0.99 ? 1 : 0;
    const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay: "always" };
    return `${Math.max(100 * share, -99.9).toLocaleString("en", digits).replace(/^-(?=[0.]*$)/, "+")}%`;
  }

  const signedSize = (size, decimals) => shown.positive ? signedPercent(size, decimals) : signed(size);

  function sized(figures, decimals, unit) {
    if (signedPercent(figures[1], decimals) === signedPercent(figures[2], decimals)) decimals += 1;
    const [median, lower, upper] = figures.map(size => signedSize(size, decimals));
    return `${median}${unit} (${plain(100 * data.interval, 6)}% interval ${lower} to ${upper})`;
  }

  // Questions. Each gives its probability, size, sentence, command and what to draw; or a refusal.

  function change(series, kind, from, to) {
    const { rows, bands } = series;
    const by = kind === "change" ? 0 : field.by.valueAsNumber / 100, [start, end] = [from, to].map(t => series.labels[t]);
    if (!(by >= 0 && (kind !== "decline" || by < 1))) return { refusal: "Give a percentage; a fall is under 100." };
    const sizes = rows.map(row => series.positive ? row[to] / row[from] - 1 : row[to] - row[from]);
    if (!sizes.every(Number.isFinite)) return { refusal: `The ${series.name} can be zero in ${start}. Start elsewhere.` };
    const probability = chance(sizes, size => kind === "increase" ? size > by : size < -by);
    const upward = kind === "change" ? probability < 0.5 : kind === "increase", figures = summary(sizes), size = sized(figures, 0, "");
    const verb = (to > series.last ? ["to fall", "to rise"] : ["to have fallen", "to have risen"])[+upward];
    if (kind === "change") {
      const told = likelihood(upward ? chance(sizes, size => size > 0) : probability);
      const text = `From ${start} to ${end} the change in the ${series.name} is ${size}; it is ${told} ${verb}.`;
      return { probability, figures, text, command: "change", limit: bands[from][0] };
    }
    const extent = by ? ` by more than ${plain(100 * by, 6)}%` : "";
    return {
      probability,
      figures,
      text: `The ${series.name} is ${likelihood(probability)} ${verb}${extent} from ${start} to ${end}; the change is ${size}.`,
      command: `${kind} --by ${field.by.valueAsNumber}%`,
      limit: bands[from][0] * (upward ? 1 + by : 1 - by),
    };
  }

  function trend(series, from, to) {
    const { rows, bands } = series;
    if (series.positive && rows.some(row => row.slice(from, to + 1).some(value => value <= 0))) {
      return { refusal: `The ${series.name} can be zero in those years, so it has no percentage trend there.` };
    }
    const times = series.times.slice(from, to + 1), centred = times.map(time => time - sum(times) / times.length);
    const scale = series.positive ? Math.log : x => x, squares = sum(centred.map(x => x * x));
    const slopes = rows.map(row => sum(centred.map((x, i) => x * scale(row[from + i]))) / squares);
    const sizes = series.positive ? slopes.map(Math.expm1) : slopes, probability = chance(slopes, slope => slope < 0);
    const totals = slopes.map(slope => (series.positive ? Math.expm1 : x => x)(slope * (times.at(-1) - times[0])));
    const figures = summary(totals), [median, lower, upper] = figures.map(size => signedSize(size, 0));
    const likelier = Math.max(probability, 1 - probability), way = median.startsWith("-") ? "fall" : "rise";
    const slight = series.positive ? chance(totals, total => Math.abs(total) < data.negligible) : 0;
    const finding = slight >= 0.9 ? `Little change (${median})`
      : likelier >= 0.9 ? `A ${way} of about ${median.slice(1)}`
      : likelier >= 0.66 ? `Probably a ${way} (about ${median.slice(1)})` : `No clear change (${lower} to ${upper})`;
    const verdict = slight >= 0.9 ? `a change of under ${100 * data.negligible}% in all is ${likelihood(slight)}`
      : `${probability >= 0.5 ? "a decline" : "an increase"} is ${likelihood(likelier)}`;
    const rate = sized(summary(sizes), 1, " a year");
    const pecbms = series.pecbms ? ` Its PECBMS class is ${trendClass(...quantiles(sizes, [0.025, 0.975]))}.` : "";
    const middle = sum(times.map((_, i) => scale(bands[from + i][0]))) / times.length, slope = summary(slopes)[0];
    const span = `${series.labels[from]}-${series.labels[to]}`;
    return {
      probability,
      figures,
      rate,
      text: `${finding} over ${span}: the trend in the ${series.name} is ${rate}; ${verdict}.${pecbms}`,
      command: "trend",
      line: [centred[0], centred.at(-1)].map(x => (series.positive ? Math.exp : y => y)(middle + slope * x)),
    };
  }

  function trendClass(lower, upper) {
    if (upper < 0) return upper < -data.steep ? "steep decline" : "moderate decline";
    if (lower > 0) return lower > data.steep ? "strong increase" : "moderate increase";
    return lower > -data.steep && upper < data.steep ? "stable" : "uncertain";
  }

  function beyond(series, kind, at) {
    const { rows } = series;
    let limits, name, command;
    if (kind === "quantile") {
      const share = field.quantile.valueAsNumber / 100;
      if (!(share > 0 && share < 1)) return { refusal: "Give a percentage between 0 and 100." };
      limits = rows.map(row => quantiles(series.reference.steps.map(time => row[time]), [share])[0]);
      const called = { 0.25: "lower quartile", 0.5: "median", 0.75: "upper quartile" }[share];
      name = `the ${called ?? `${plain(100 * share, 6)}% quantile`} of ${series.reference.name}`;
      command = `below --quantile ${field.quantile.valueAsNumber}%`;
    } else {
      const level = field.level.valueAsNumber;
      if (Number.isNaN(level) || (series.positive && level <= 0)) return { refusal: "Give a level that it could take." };
      [limits, name, command] = [rows.map(() => level), plain(level, 10), `${kind} --level ${level}`];
    }
    const side = kind === "above" ? "above" : "below", year = series.labels[at];
    const probability = chance(rows, (row, i) => side === "above" ? row[at] > limits[i] : row[at] < limits[i]);
    const subject = series.name.includes(" ") ? `In ${year}, the ${series.name}` : `The ${year} ${series.name}`;
    let text = `${subject} is ${toBe(probability)} ${side} ${name}.`;
    if (kind === "quantile" && chance(rows, (row, i) => row[at] === limits[i]) > 0.5) text += " It is most probably that limit itself.";
    if (kind === "above" && limits[0] >= (series.ceiling ?? Infinity)) {
      text = `The ${series.name} cannot be above ${name}, whatever the data: it is a proportion.`;
    }
    return { probability, text, command, limit: summary(limits)[0] };
  }

  function answered(series, kind, from, to) {
    if (FIELDS[kind].includes("at")) return beyond(series, kind, to);
    if (from >= to) return { refusal: "The first year must come before the last." };
    return kind === "trend" ? trend(series, from, to) : change(series, kind, from, to);
  }

  // The safeguard

  const midSentence = text => text[0].toLowerCase() + text.slice(1);

  function differs(answer, other) {
    const moved = Math.abs(answer.probability - other.probability) > data.materialShift;
    if (!answer.figures) return moved;
    const [ours, theirs] = [answer, other].map(each => shown.positive ? each.figures.map(Math.log1p) : each.figures);
    const gap = Math.abs(ours[0] - theirs[0]), sd = Math.min(ours[2] - ours[1], theirs[2] - theirs[1]) / 2 / data.z;
    const middles = shown.bands.map(band => band[0]), mean = sum(middles) / middles.length;
    const spread = Math.sqrt(sum(middles.map(middle => (middle - mean) ** 2)) / middles.length);
    return (moved || gap > sd) && gap > (shown.positive ? Math.log1p(data.negligible) : data.materialShare * spread);
  }

  // The alternatives that answer otherwise, each with its sentence. Each is asked about its nearest years.
  function otherAnswers(answer, kind, from, to) {
    return shown.others.flatMap(other => {
      const away = (step, time) => Math.abs(other.times[step] - shown.times[time]);
      const nearest = time => other.times.reduce((best, _, step) => away(step, time) < away(best, time) ? step : best, 0);
      const [start, end] = [from, to].map(nearest), theirs = answered(other, kind, start, end);
      const shift = Math.max(away(start, from), away(end, to));
      if (theirs.refusal || !(shift > data.longGap || differs(answer, theirs))) return [];
      const years = shift ? ` over ${other.labels[start]}-${other.labels[end]}` : "";
      const brief = kind === "trend" ? `the trend${years} is ${theirs.rate}.` : midSentence(theirs.text);
      return [{ sentence: `${other.reason}, ${brief}`, remedy: other.remedy }];
    });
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

  function draw(answer, from, to) {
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
    const y = value => 185 - 175 * (scale(value) - scale(low)) / (scale(most) - scale(low) || 1);
    const points = column => bands.map((band, i) => `${x(times[i])},${y(band[column])}`);
    svg.replaceChildren();
    add("rect", { class: "period", x: x(times[from]) - 2, width: x(times[to]) - x(times[from]) + 4, y: 6, height: 181 });
    for (const tick of log ? ticks(Math.log10(low), Math.log10(most), 1).map(power => 10 ** power) : ticks(low, most)) {
      add("text", { x: 46, y: y(tick) + 4, "text-anchor": "end" }, tick.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 4 }));
      add("line", { class: "grid", x1: 52, x2: 404, y1: y(tick), y2: y(tick) });
    }
    for (const tick of ticks(times[0], times.at(-1), 1)) add("text", { x: x(tick), y: 203, "text-anchor": "middle" }, tick);
    add("polygon", { class: "band", points: [...points(1), ...points(2).reverse()].join(" ") });
    const middles = points(0), bridged = step => series.projected[step] === 1 || series.projected[step + 1] === 1;
    for (const [style, dotted] of [["median", false], ["median ahead", true]]) {
      const steps = middles.slice(1).map((point, step) => bridged(step) === dotted ? `M${middles[step]}L${point}` : "");
      add("path", { class: style, d: steps.join("") });
    }
    if (answer.refusal) return;
    const [left, right] = from === to ? [0, times.length - 1] : [from, to], ends = answer.line ?? [answer.limit, answer.limit];
    add("line", { class: "limit", x1: x(times[left]), x2: x(times[right]), y1: y(ends[0]), y2: y(ends[1]) });
    for (const time of [from, to]) add("circle", { cx: x(times[time]), cy: y(bands[time][0]), r: 3.5 });
  }

  function ticks(low, high, finest = 0) {
    const rough = (high - low) / 6 || 1, power = 10 ** Math.floor(Math.log10(rough));
    const step = Math.max(finest, [1, 2, 5, 10].map(m => m * power).find(each => each >= rough)), first = Math.ceil(low / step);
    return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
  }

  // The form

  function quoted(label) {
    if (/^[\w.+-]+$/.test(label)) return label;
    return /["$`\\!%]/.test(label) ? `'${label.replaceAll("'", "'\\''")}'` : `"${label}"`;
  }

  function cautions(kind, first, last) {
    const among = (names, name) => !names.length || names.includes(name);
    return data.cautions.filter(caution => among(caution.kinds, kind) && among(caution.groups, shown.group)
      && first <= (caution.last ?? Infinity) && last >= (caution.first ?? -Infinity));
  }

  function update() {
    const kind = field.kind.value, single = FIELDS[kind].includes("at");
    for (const name of ["by", "level", "quantile", "from", "to", "at"]) field[name].parentElement.hidden = !FIELDS[kind].includes(name);
    const [from, to] = (single ? [field.at, field.at] : [field.from, field.to]).map(select => select.selectedIndex);
    const series = shown, answer = answered(series, kind, from, to);
    const others = answer.refusal ? [] : otherAnswers(answer, kind, from, to);
    const until = series.labels[series.last], sentences = [others.length ? `Fragile: ${midSentence(answer.text)}` : answer.text];
    if (to > series.last) {
      sentences.push(data.timeLabel === "year" ? `This is a forecast: the data end in ${until}.`
        : `This is a projection: the data show it only up to the ${until} ${data.timeLabel}.`);
    }
    const between = kind === "trend" ? series.times.map((_, time) => time).slice(from, to) : [];
    const used = [...new Set([from, to, ...between, ...(kind === "quantile" ? series.reference.steps : [])])].sort((a, b) => a - b);
    sentences.push(projection([from, to], used));
    if (series.times[to] >= (series.priorFrom ?? Infinity)) sentences.push("That far ahead, it rests mostly on the prior.");
    const sentence = root.querySelector(".sentence");
    sentence.textContent = answer.refusal ?? [...sentences, data.unreliable, ...others.map(other => other.sentence)].filter(Boolean).join(" ");
    sentence.parentElement.classList.toggle("fragile", others.length > 0);
    sentence.dataset.probability = answer.probability ?? "";
    const years = single ? `--at ${series.labels[to]}` : `--from ${series.labels[from]} --to ${series.labels[to]}`;
    const group = series.group ? ` --group=${quoted(series.group)}` : "";
    root.querySelector(".command").textContent = answer.refusal ? "" : `bayesmon ask DIR ${answer.command} ${years}${group}`;
    const doubts = answer.refusal ? [] : cautions(answer.command.split(" ")[0], series.times[used[0]], series.times[used.at(-1)]);
    const texts = [...others.map(other => other.remedy), ...doubts.map(caution => caution.text)].filter(Boolean);
    root.querySelector(".doubts").replaceChildren(...texts.map(text =>
      Object.assign(document.createElement("p"), { className: "doubt", textContent: `Caution: ${text}` })));
    draw(answer, Math.min(from, to), Math.max(from, to));
  }

  function chooseGroup() {
    const series = shown = unpack(data.groups[field.group.selectedIndex]), { rows, bands } = series;
    for (const [select, usual] of [[field.from, series.first], [field.to, series.last], [field.at, series.last]]) {
      const kept = series.labels.indexOf(select.value);
      select.replaceChildren(...series.labels.map(label => new Option(label)));
      select.selectedIndex = kept < 0 ? usual : kept;
    }
    field.level.value = series.positive ? Number(bands[series.last][0].toPrecision(2)) : 0;
    root.querySelector(".basis").textContent = `The shading marks the years in question, and the dashed line the limit or the trend. `
      + `A change or a trend describes those years, and does not say that it will last. `
      + `This answer uses ${plain(rows.length, 9)} of the fit's draws, so it can differ from the analyst's by a point or two. `
      + (data.omitted ? `There is no room here for ${data.omitted} more group${data.omitted > 1 ? "s" : ""}.` : "");
  }

  field.group.append(...data.groups.map(each => new Option(each.group || "The whole")));
  field.group.parentElement.hidden = data.groups.length === 1;
  // A quantity that can be negative has no percentage change, and is first of all above or below zero.
  if (!data.groups[0].positive) {
    field.kind.querySelectorAll("[value=decline], [value=increase]").forEach(option => option.remove());
    field.kind.value = "below";
  }
  field.group.addEventListener("input", chooseGroup);
  root.addEventListener("input", update);
  root.addEventListener("submit", event => event.preventDefault());
  chooseGroup();
  update();
  root.hidden = false;
})();

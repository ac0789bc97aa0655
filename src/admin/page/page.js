// Polls api/status and draws it. Every value is untrusted, so it only ever becomes a text node.

/**
 * @typedef {{severity: 'error'|'warning', subject: string, problem: string, fix: string}} Diagnostic
 * @typedef {{name: string, address: ?string, protocol: string, state: string, weight: number, in_flight: number}} Backend
 * @typedef {{path: string, action: string, target: string, paused: boolean, held: number, backends: Backend[]}} Route
 * @typedef {{host: string, certificate: ?string, requests: Record<string, number>, request_seconds: number,
 *   routes: Route[], logins: string[]}} Site
 * @typedef {{name: string, open: number, connections: Record<string, number>, route: Route}} Stream
 * @typedef {{names: string[], source: string, issuer: ?string, key_type: ?string, not_before: ?string,
 *   not_after: ?string, days_left: ?number, renew_at: ?string, problem: ?string}} Certificate
 * @typedef {{version: string, started: string, diagnostics: Diagnostic[], sites: Site[],
 *   streams?: Stream[], certificates: Certificate[], login: ?Login, bans: Bans}} Status
 * @typedef {{issuer: string, provider_up: boolean, redirect_uri: ?string, succeeded: number, failed: number}} Login
 * @typedef {{in_force: Record<string, number>, refused: Record<string, number>, crowdsec_up: ?boolean}} Bans
 * @typedef {{at: number, values: Record<string, ?number>}} Sample Rates by status class, and `latency` in ms.
 * @typedef {Node|string|false|null} Child
 */

const POLL_MS = 2000;
const TIMEOUT_MS = 5000;
const WINDOW_MS = 120_000;
const CLASSES = ['1xx', '2xx', '3xx', '4xx', '5xx'];
const SIGNS = { good: '✓', warning: '!', error: '✕', idle: '–' };
const STATE_TONES = { ready: 'good', starting: 'warning', unhealthy: 'error', closed: 'error', unreachable: 'error' };
const ACTIONS = { containers: 'to containers', outside: 'outside Docker', files: 'files from', redirect: 'redirect to' };
const SOURCES = { managed: 'Managed', unused: 'Not in use', own: 'Your own', certbot: 'From Certbot' };

/** @type {?{status: Status, at: number, time: Date}} */
let last = null;
/** @type {Sample[]} */
let samples = [];

/** @param {string} tag @param {string} className @param {...Child} children */
function el(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter(Boolean));
  return node;
}

/** @param {string} tag @param {Record<string, string>} attributes @param {...Node} children */
function svg(tag, attributes, ...children) {
  const node = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** Touches only the nodes that differ, so a selection survives a poll and a screen reader does not repeat itself.
 * @param {Node} parent @param {Node[]} nodes */
function patch(parent, nodes) {
  nodes.forEach((node, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.appendChild(node);
    else if (!old.cloneNode().isEqualNode(node.cloneNode())) old.replaceWith(node);
    else patch(old, [...node.childNodes]);
  });
  while (parent.childNodes.length > nodes.length) parent.lastChild.remove();
}

const show = (id, ...nodes) => patch(document.getElementById(id), nodes);
const say = (id, text) => show(id, ...(text ? [new Text(text)] : []));
const muted = (...parts) => el('span', 'muted', parts.filter(Boolean).join(' · '));
const badge = (tone, text) => el('span', `badge ${tone}`, `${SIGNS[tone]} ${text}`);
const count = (n, noun) => `${n.toLocaleString()} ${noun}${n === 1 ? '' : 's'}`;
const figure = (n) => n.toLocaleString(undefined, { notation: 'compact', maximumSignificantDigits: 3 });
const date = (time) => new Date(time).toLocaleDateString(undefined, { dateStyle: 'medium' });
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
const orElse = (cards, text) => (cards.length ? cards : [el('p', 'card', text)]);

/** @param {number} ms */
function duration(ms) {
  const minutes = Math.max(0, Math.floor(ms / 60_000));
  if (minutes < 120) return count(minutes, 'minute');
  return minutes < 2880 ? count(Math.floor(minutes / 60), 'hour') : count(Math.floor(minutes / 1440), 'day');
}

/** @param {Route} route */
const isDown = (route) => !route.paused && route.backends.length > 0 && !route.backends.some((b) => b.state === 'ready');

/** The diagnostics, plus trouble that none of them covers: "No problems" must never stand above a dead route.
 * @param {Status} status @param {number} now @returns {Diagnostic[]} */
function findProblems({ diagnostics, sites, streams = [], certificates }, now) {
  const found = [...diagnostics];
  const add = (subjects, severity, problem, command) => {
    if (diagnostics.some((d) => subjects.includes(d.subject))) return;
    found.push({ severity, subject: subjects[0], problem, fix: `run "gangplank ${command}"` });
  };
  for (const { host, routes } of [...sites, ...streams.map((s) => ({ host: s.name, routes: [s.route] }))]) {
    for (const { path, backends } of routes.filter(isDown)) {
      add([host + path, ...backends.map((b) => b.name)], 'error', 'no backend is ready', 'doctor');
    }
  }
  for (const certificate of certificates) {
    const { names, source, not_after, problem } = certificate;
    const [tone, text] = verdict(certificate, now);
    if (source === 'unused') continue;
    if (Date.parse(not_after) <= now) add(names, 'error', 'the certificate has expired', 'certs list');
    else if (tone === 'error') add(names, 'error', problem ?? `the certificate has ${text}`, 'certs list');
    else if (problem) add(names, 'warning', problem, 'certs list');
  }
  return found.sort((a, b) => (b.severity === 'error') - (a.severity === 'error'));
}

/** @param {Diagnostic} diagnostic */
function problemCard({ severity, subject, problem, fix }) {
  const tone = severity === 'error' ? 'error' : 'warning';
  return el('article', `card finding ${tone}`,
    el('div', 'row', badge(tone, severity), el('h3', '', subject)),
    el('p', '', problem),
    fix && el('p', '', el('strong', '', 'Fix: '), fix));
}

/** @param {Backend} backend */
function backendRow({ name, address, protocol, state, weight, in_flight }) {
  return el('li', 'backend', badge(STATE_TONES[state] ?? 'idle', state), el('span', '', name),
    muted(address ?? 'no address', protocol), muted(`weight ${weight}`, `${in_flight} in flight`));
}

/** @param {Route} route */
function routeBlock(route) {
  return el('div', 'route',
    el('div', 'row', route.path !== '' && el('code', '', route.path), muted(ACTIONS[route.action] ?? route.action),
      route.target && el('code', '', route.target),
      route.paused && badge('warning', 'paused'),
      route.held > 0 && badge('warning', `${count(route.held, 'request')} held`),
      isDown(route) && badge('error', 'no ready backend')),
    route.backends.length > 0 && el('ul', '', ...route.backends.map(backendRow)));
}

/** @param {Site} site */
function siteCard({ host, certificate, requests, routes, logins }) {
  return el('article', 'card',
    el('div', 'row spread', el('h3', '', host),
      muted(certificate ? `certificate ${certificate}` : 'no certificate', count(sum(Object.values(requests)), 'request'),
        requests['5xx'] > 0 && `${requests['5xx'].toLocaleString()} with 5xx`)),
    ...logins.map((login) => el('p', '', muted(`login for ${login}`))),
    ...routes.map(routeBlock));
}

/** @param {Stream} stream */
function streamCard({ name, open, connections, route }) {
  return el('article', 'card',
    el('div', 'row spread', el('h3', '', name),
      muted(count(sum(Object.values(connections)), 'connection'), `${open} open`)),
    routeBlock(route));
}

/** @param {Login} login */
function loginCard({ issuer, provider_up, redirect_uri, succeeded, failed }) {
  return el('article', 'card',
    el('div', 'row spread', el('h3', '', 'Login'), provider_up ? badge('good', 'provider up') : badge('error', 'provider away')),
    muted(issuer, count(succeeded, 'login'), `${failed.toLocaleString()} failed`),
    redirect_uri && el('p', '', 'Redirect URI: ', el('code', '', redirect_uri)));
}

/** @param {Bans} bans */
function bansCard({ in_force, refused, crowdsec_up }) {
  const line = ([source, bans]) => el('p', '', `${source}: ${count(bans, 'ban')} `, muted(`${refused[source].toLocaleString()} refused`));
  return el('article', 'card',
    el('div', 'row spread', el('h3', '', 'Bans'),
      crowdsec_up !== null && (crowdsec_up ? badge('good', 'CrowdSec up') : badge('error', 'CrowdSec away'))),
    ...Object.entries(in_force).map(line));
}

/** @param {Certificate} certificate @param {number} now @returns {[tone: string, text: string]} */
function verdict({ source, not_before, not_after, renew_at, problem }, now) {
  if (!not_after) return [problem ? 'error' : 'idle', source === 'managed' ? 'not issued yet' : 'not available'];
  const left = Date.parse(not_after) - now;
  const text = left > 0 ? `${duration(left)} left` : 'expired';
  if (source === 'unused') return ['idle', text];
  // Judged by share, not days: some certificates live for only six days.
  const share = left / (Date.parse(not_after) - Date.parse(not_before));
  if (left <= 0 || share < 0.1) return ['error', text];
  if (Date.parse(renew_at) <= now) return ['warning', `${text}, renewal due`];
  return [problem || share < 0.25 ? 'warning' : 'good', text];
}

/** @param {Certificate} certificate @param {number} now @param {string} tone */
function lifetime({ not_before, not_after, renew_at }, now, tone) {
  const [start, end] = [Date.parse(not_before), Date.parse(not_after)];
  const percent = (time) => `${Math.min(100, Math.max(0, (100 * (time - start)) / (end - start))).toFixed(1)}%`;
  const mark = (className, style, text = '') => {
    const node = el('span', className, text);
    Object.assign(node.style, style);
    return node;
  };
  const bar = el('div', `lifetime ${tone}`,
    mark('spent', { width: percent(now) }),
    renew_at && mark('renew', { left: percent(Date.parse(renew_at)) }),
    mark('now', { left: percent(now) }),
    mark('caption muted', { left: percent(now), translate: `-${percent(now)}` }, 'now'));
  bar.setAttribute('role', 'img');
  bar.setAttribute('aria-label', `${percent(now)} of the lifetime has passed`);
  return [bar, el('div', 'row spread dates',
    muted(`from ${date(start)}`), renew_at && muted(`◆ renews ${date(renew_at)}`), muted(`until ${date(end)}`))];
}

/** @param {Certificate} certificate @param {number} now */
function certificateCard(certificate, now) {
  const { names, source, issuer, key_type, not_before, not_after, problem } = certificate;
  const [tone, text] = verdict(certificate, now);
  return el('article', 'card',
    el('div', 'row spread', el('h3', '', names.join(', ')), badge(tone, text)),
    muted(SOURCES[source] ?? source, issuer, key_type),
    ...(not_before && not_after ? lifetime(certificate, now, tone) : []),
    problem && el('p', '', el('strong', '', 'Problem: '), problem));
}

/** Rates between two polls, taken site by site so that a site coming or going makes no spike.
 * @param {Status} before @param {Status} after @param {number} seconds @returns {Sample['values']} */
function rates(before, after, seconds) {
  const earlier = new Map(before.started === after.started ? before.sites.map((s) => [s.host, s]) : []);
  const pairs = after.sites.map((site) => {
    const old = earlier.get(site.host);
    const reset = !old || CLASSES.some((c) => site.requests[c] < old.requests[c]);
    return [site, reset ? null : old];
  });
  const growth = (read) => sum(pairs.map(([site, old]) => Math.max(0, read(site) - (old ? read(old) : 0))));
  const values = Object.fromEntries(CLASSES.map((c) => [c, growth((s) => s.requests[c]) / seconds]));
  // A 1xx is an upgraded connection, whose duration is no latency and is left out of request_seconds.
  const timed = growth((s) => sum(CLASSES.slice(1).map((c) => s.requests[c])));
  return { ...values, latency: timed ? (1000 * growth((s) => s.request_seconds)) / timed : null };
}

/** @param {string} title @param {string} unit @param {{key: string, label: string, tone: string}[]} series */
function graph(title, unit, series) {
  const newest = samples.at(-1);
  const peak = Math.max(0, ...samples.flatMap((s) => series.map(({ key }) => s.values[key] ?? 0)));
  const magnitude = 10 ** Math.floor(Math.log10(peak || 1));
  const top = magnitude * ([1, 2, 4, 6, 8].find((step) => step * magnitude >= peak) ?? 10);
  const line = (key) => samples.map(({ at, values }, i) => {
    if (values[key] == null) return '';
    const point = `${(100 - (100 * (newest.at - at)) / WINDOW_MS).toFixed(2)} ${(100 - (100 * values[key]) / top).toFixed(2)}`;
    return samples[i - 1]?.values[key] == null ? `M${point}h0` : `L${point}`;
  }).join('');
  const drawn = series.filter(({ key }) => samples.some((s) => s.values[key] > 0));
  const legend = series.map(({ key, label, tone }) => el('li', '',
    svg('svg', { class: 'swatch', 'aria-hidden': 'true' }, svg('path', { class: `series ${tone}`, d: 'M1 4H25' })),
    `${label} `, el('strong', '', newest?.values[key] == null ? '–' : figure(newest.values[key]) + unit)));
  const label = `${title} over the last two minutes; the peak is ${figure(peak)}${unit}`;
  return el('article', 'card', el('h3', '', title),
    el('div', 'chart',
      el('div', 'axis', ...[top, top / 2, 0].map((n) => muted(figure(n)))),
      svg('svg', { class: 'plot', viewBox: '0 0 100 100', preserveAspectRatio: 'none', role: 'img', 'aria-label': label },
        svg('path', { class: 'grid', d: 'M0 0H100M0 50H100M0 100H100' }),
        ...drawn.map(({ key, tone }) => svg('path', { class: `series ${tone}`, d: line(key) }))),
      el('div', 'row spread', muted('2 minutes ago'), muted('now'))),
    el('ul', 'row muted', ...legend));
}

/** @param {Status} status @param {number} now */
function render(status, now) {
  const problems = findProblems(status, now);
  const calm = el('p', 'card finding good', el('span', '', badge('good', 'No problems')));
  document.title = `${problems.length ? `(${problems.length}) ` : ''}Gangplank status`;
  say('about', `version ${status.version} · up ${duration(now - Date.parse(status.started))}`);
  show('problems', ...(problems.length ? problems.map(problemCard) : [calm]));
  const cards = [...status.sites.map(siteCard), ...(status.streams ?? []).map(streamCard)];
  show('sites', ...orElse(cards, 'No sites yet. Start a container with VIRTUAL_HOST set.'));
  show('certificates', ...orElse(status.certificates.map((c) => certificateCard(c, now)), 'No certificates.'));
  show('access', ...(status.login ? [loginCard(status.login)] : []), bansCard(status.bans));
  show('traffic',
    graph('Requests per second', '', CLASSES.map((key) => ({ key, label: key, tone: `s${key}` }))),
    graph('Mean latency (ms)', ' ms', [{ key: 'latency', label: 'all sites', tone: 'latency' }]));
  document.querySelector('main').hidden = false;
}

/** @param {Status} status */
function record(status) {
  const at = performance.now();
  if (last) samples.push({ at, values: rates(last.status, status, (at - last.at) / 1000) });
  samples = samples.filter((sample) => at - sample.at <= WINDOW_MS);
  last = { status, at, time: new Date() };
}

async function poll() {
  try {
    // Built from the origin because fetch refuses a URL that inherits user:password@ from the address bar.
    const url = new URL('api/status', location.origin + location.pathname);
    const response = await fetch(url, { cache: 'no-store', signal: AbortSignal.timeout(TIMEOUT_MS) });
    // The session has ended, and only a page can be sent to the provider.
    if (response.status === 401 && last?.status.login) return location.reload();
    if (!response.ok) throw new Error(`HTTP ${response.status}`);
    const status = await response.json();
    if (![status?.diagnostics, status?.sites, status?.certificates].every(Array.isArray)) throw new Error('not a status');
    record(status);
    render(status, Date.now());
    say('offline', '');
  } catch (error) {
    // An empty sample breaks the lines, so the graphs show the outage as a gap.
    if (samples.at(-1)?.values['2xx'] != null) samples.push({ at: performance.now(), values: {} });
    const kept = last ? ` Showing the data from ${last.time.toLocaleTimeString()}.` : '';
    document.title = '(offline) Gangplank status';
    if (!last) say('about', '');
    say('offline', `Cannot get the status from Gangplank (${error.message}).${kept} Trying again.`);
  }
  setTimeout(poll, POLL_MS);
}

poll();

// A small plotting kit: a canvas split into lanes that share one x axis. It works in device pixels.

const rootStyle = getComputedStyle(document.documentElement);
const colours = new Map();

function colour(name) {
  if (!colours.has(name)) colours.set(name, rootStyle.getPropertyValue(`--${name}`).trim());
  return colours.get(name);
}

/** The smallest of 1, 2, 3, 5, 10, 20... times a power of ten that is at least `value`. */
export function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return Number(([1, 2, 3, 5, 10].find((step) => step * power >= value * 0.999) * power).toPrecision(1));
}

export class Plot {
  /** `paint(plot)` draws everything. It runs after `refresh` or a resize, and never in a hidden tab. */
  constructor(canvas, paint) {
    this.canvas = canvas;
    this.context = canvas.getContext("2d", { alpha: false });
    this.paint = paint;
    this.isDue = false;
    new ResizeObserver(() => this.refresh()).observe(canvas);
  }

  refresh() {
    if (this.isDue) return;
    this.isDue = true;
    requestAnimationFrame(() => {
      this.isDue = false;
      this.clear();
      this.paint(this);
    });
  }

  clear() {
    const { canvas, context } = this;
    this.width = Math.round(canvas.clientWidth * devicePixelRatio);
    this.height = Math.round(canvas.clientHeight * devicePixelRatio);
    this.em = parseFloat(rootStyle.fontSize) * devicePixelRatio;
    this.hair = Math.max(1, Math.round(devicePixelRatio));
    if (canvas.width !== this.width || canvas.height !== this.height) {
      canvas.width = this.width;
      canvas.height = this.height;
    }
    context.font = `${Math.round(0.82 * this.em)}px system-ui, sans-serif`;
    context.textBaseline = "middle";
    this.box(0, 0, this.width, this.height, "panel");
  }

  /** Sets the x axis, leaving margins (in em) for labels, and returns one lane for each weight. */
  layOut(from, to, margins, weights) {
    this.left = Math.round(margins.left * this.em);
    this.right = this.width - Math.round(margins.right * this.em);
    this.bottom = this.height - Math.round(1.2 * this.em);
    this.from = from;
    this.pixelsPerX = (this.right - this.left) / (to - from);
    const unit = this.bottom / weights.reduce((sum, weight) => sum + weight);
    let edge = 0;
    return weights.map((weight) => new Lane(this, Math.round(edge), Math.round((edge += weight * unit))));
  }

  x(value) {
    return Math.max(this.left, Math.min(this.right, this.left + (value - this.from) * this.pixelsPerX));
  }

  box(x, y, width, height, colourName) {
    this.context.fillStyle = colour(colourName);
    this.context.fillRect(Math.round(x), Math.round(y), Math.ceil(width), Math.ceil(height));
  }

  text(text, x, y, colourName = "dim", align = "left") {
    this.context.fillStyle = colour(colourName);
    this.context.textAlign = align;
    this.context.fillText(text, x, y);
  }

  band(from, to, top, bottom, colourName) {
    const [left, right] = [Math.round(this.x(from)), Math.round(this.x(to))];
    if (to > this.from) this.box(left, top, Math.max(right - left, this.hair), bottom - top, colourName);
  }

  rule(at, top, bottom, colourName, isDashed = false) {
    const dash = isDashed ? 4 * this.hair : bottom - top;
    for (let y = top; y < bottom; y += 2 * dash) {
      this.box(this.x(at), y, this.hair, Math.min(dash, bottom - y), colourName);
    }
  }

  tick(at, label, top = 0) {
    this.rule(at, top, this.bottom, "field");
    const half = this.context.measureText(label).width / 2;
    const x = Math.max(half, Math.min(this.width - half, this.x(at)));
    this.text(label, x, this.bottom + 0.7 * this.em, "dim", "center");
  }

  /** Draws `strokes`, lists of corners on a square from -1 to 1, at a size in em. */
  symbol(at, y, { strokes, size, isFilled }, colourName) {
    const { context } = this;
    const [x, radius] = [this.x(at) + this.hair / 2, size * this.em];
    context.beginPath();
    for (const corners of strokes) {
      corners.forEach(([dx, dy], i) => context[i ? "lineTo" : "moveTo"](x + dx * radius, y + dy * radius));
      context.closePath();
    }
    context.fillStyle = context.strokeStyle = colour(colourName);
    context.lineWidth = 1.5 * this.hair;
    if (isFilled) context.fill();
    else context.stroke();
  }
}

class Lane {
  constructor(plot, top, bottom) {
    Object.assign(this, { plot, top, bottom, middle: (top + bottom) / 2 });
    this.scale(0, 1);
  }

  scale(low, high) {
    const padding = 3 * this.plot.hair;
    Object.assign(this, { low, high, floor: this.bottom - padding });
    this.pixelsPerY = (this.floor - this.top - padding) / (high - low);
    return this;
  }

  y(value) {
    return this.floor - (Math.max(this.low, Math.min(this.high, value)) - this.low) * this.pixelsPerY;
  }

  level(value, colourName = "rule") {
    const { plot } = this;
    plot.box(plot.left, this.y(value), plot.right - plot.left, plot.hair, colourName);
  }

  label(name, scale, colourName = "text") {
    const { plot } = this;
    plot.box(0, this.bottom - plot.hair, plot.width, plot.hair, "rule");
    plot.text(name, 0, this.middle, colourName);
    plot.text(scale, plot.width, this.middle, "dim", "right");
  }

  bar(from, to, base, height, colourName) {
    if (!(height > 0)) return;
    const bottom = Math.round(this.y(base));
    const top = Math.min(Math.round(this.y(base + height)), bottom - this.plot.hair);
    this.plot.band(from, to, top, bottom, colourName);
  }

  /** A line through the points, broken at a missing value and at any step in x over `maxStep`. */
  line(xs, ys, colourName, { maxStep = Infinity, width = 1 } = {}) {
    const { plot } = this;
    const { context } = plot;
    let previous = NaN;
    context.beginPath();
    for (let i = 0; i < xs.length; i++) {
      const isDrawn = xs[i] >= plot.from && Number.isFinite(ys[i]);
      if (isDrawn && xs[i] - previous <= maxStep) context.lineTo(plot.x(xs[i]), this.y(ys[i]));
      else if (isDrawn) context.moveTo(plot.x(xs[i]), this.y(ys[i]));
      previous = isDrawn ? xs[i] : NaN;
    }
    context.strokeStyle = colour(colourName);
    context.lineWidth = width * plot.hair;
    context.lineJoin = "bevel";
    context.stroke();
  }
}

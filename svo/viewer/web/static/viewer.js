// The viewer's front end in a browser. It sends events, and shows what comes back: the picture, the
// overlay and the panel's widgets. messages.py describes both directions.
//
// Names from a model reach the page only as text nodes and attribute values, never as markup.

const BUTTONS = ["left", "middle", "right"];
const ARROWS = { ArrowUp: "w", ArrowLeft: "a", ArrowDown: "s", ArrowRight: "d" };
const NOTCHES_PER_UNIT = [1 / 100, 1 / 3, 1]; // of a wheel that counts pixels, lines or pages
const ZOOM_PER_NOTCH = 0.8; // as in controls.py

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function svg(tag, attributes = {}, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

const rgb = (color) => `rgb(${color})`;

function swatch(color) {
  const made = element("span", { className: "svo-swatch" });
  made.style.background = rgb(color);
  return made;
}

function row(label, ...children) {
  const name = element("span", { className: "svo-label" }, label);
  return element("div", { className: "svo-row" }, name, ...children);
}

// Knows the two formats of printf that the panel uses.
function formatted(format, value) {
  const number = (_, digits, kind) => (kind === "f" ? value.toFixed(digits) : +value.toPrecision(digits));
  return format.replace(/%\.(\d+)([fg])/, number).replace("%%", "%");
}

// For each kind of widget: a function that makes its element, and returns that with a function that
// brings it up to date. `send` takes a new value. What the user is working on is left alone.
const WIDGETS = {
  Text({ label }) {
    const text = element("span");
    return [row(label, text), (now) => (text.textContent = now.text)];
  },

  Press({ label }, send) {
    return [element("button", { onclick: () => send(true) }, label), () => {}];
  },

  Switch({ label }, send) {
    const box = element("input", { type: "checkbox", onchange: () => send(box.checked) });
    return [element("label", {}, box, label), (now) => (box.checked = now.is_on)];
  },

  Choice({ label, options }, send) {
    const list = element("select", { ariaLabel: label, onchange: () => send(list.value) });
    list.append(...options.map((option) => new Option(option, option)));
    return [row(label, list), (now) => (list.value = now.chosen)];
  },

  Numbers({ label, values }, send) {
    const fields = values.map((_, k) => {
      const field = element("input", { type: "number", step: "any", ariaLabel: label });
      field.oninput = () => (field.isTyped = true);
      field.onchange = () => {
        field.isTyped = false;
        send(values.with(k, field.valueAsNumber));
      };
      return field;
    });
    const update = (now) => {
      values = now.values;
      fields.forEach((field, k) => field.isTyped || (field.value = formatted(now.format, values[k])));
    };
    return [row(label, ...fields), update];
  },

  Sliders({ label, values, low, high, is_logarithmic }, send) {
    const [place, valueAt] = is_logarithmic ? [Math.log2, (x) => 2 ** x] : [Number, Number];
    const texts = values.map(() => element("output"));
    const sliders = values.map((_, k) => {
      const ends = { min: place(low), max: place(high), step: "any" };
      const slider = element("input", { type: "range", ariaLabel: label, ...ends });
      slider.oninput = () => send(values.with(k, valueAt(slider.valueAsNumber)));
      return slider;
    });
    const update = (now) => {
      values = now.values;
      sliders.forEach((slider, k) => slider.matches(":active") || (slider.value = place(values[k])));
      texts.forEach((text, k) => (text.value = formatted(now.format, values[k])));
    };
    return [row(label, ...sliders.flatMap((slider, k) => [slider, texts[k]])), update];
  },

  Ramp({ label, colors }) {
    const ramp = element("div", { className: "svo-ramp" });
    ramp.style.background = `linear-gradient(to right, ${colors.map(rgb)})`;
    return [row(label, ramp), () => {}];
  },

  Codes(_, send) {
    const list = element("div", { className: "svo-codes" });
    const button = ([code, text, color]) => element("button", { onclick: () => send(code) }, swatch(color), text);
    return [list, (now) => list.replaceChildren(...now.rows.map(button))];
  },

  Plot({ room }) {
    const [step, height] = [8, 100];
    const canvas = element("canvas", { width: step * room, height });
    const legend = element("span");
    const update = ({ bars, parts }) => {
      const pen = canvas.getContext("2d");
      const scale = height / Math.max(...bars.map((bar) => bar.reduce((a, b) => a + b)), 1e-9);
      pen.clearRect(0, 0, canvas.width, height);
      bars.forEach((bar, k) => {
        let top = height;
        bar.forEach((time, part) => {
          pen.fillStyle = rgb(parts[part][1]);
          pen.fillRect(k * step, (top -= time * scale), step - 1, time * scale);
        });
      });
      legend.replaceChildren(...parts.map(([text, color]) => element("span", {}, swatch(color), text)));
    };
    return [element("div", { className: "svo-plot" }, canvas, legend), update];
  },
};

const SHAPES = {
  Line: ({ start: [x1, y1], end: [x2, y2], width, color }) =>
    svg("line", { x1, y1, x2, y2, stroke: rgb(color), "stroke-width": width }),
  Dot: ({ centre: [cx, cy], radius, color }) => svg("circle", { cx, cy, r: radius, fill: rgb(color) }),
  Label: ({ text, top_right: [x, y], height }) => svg("text", { x, y, "font-size": height }, text),
};

// A section keeps the elements of its widgets, so that none is replaced under the user's hand.
class Section {
  constructor(title, startsOpen, send) {
    this.body = element("div", { className: "svo-widgets" });
    this.root = title
      ? element("details", { open: startsOpen }, element("summary", {}, title), this.body)
      : this.body;
    this.send = (label, value) => send("widget", title, label, value);
    this.made = new Map();
    this.root.ontoggle = () => this.update(this.widgets);
  }

  update(widgets) {
    this.widgets = widgets;
    if (!widgets || this.root.open === false) return;
    const keys = widgets.map(({ kind, label }) => `${kind} ${label}`);
    for (const [key, { nodes }] of this.made) {
      if (keys.includes(key)) continue;
      nodes.forEach((node) => node.remove());
      this.made.delete(key);
    }
    widgets.forEach((widget, k) => {
      if (!this.made.has(keys[k])) this.insert(keys[k], widget, this.made.get(keys[k - 1]));
      const made = this.made.get(keys[k]);
      const text = JSON.stringify(widget);
      if (made.text !== text) made.update(widget);
      made.text = text;
    });
  }

  insert(key, widget, before) {
    const [root, update] = WIDGETS[widget.kind](widget, (value) => this.send(widget.label, value));
    const startsLine = !widget.joins && root.matches("button, label");
    const nodes = startsLine ? [element("div", { className: "svo-break" }), root] : [root];
    if (before) before.nodes.at(-1).after(...nodes);
    else this.body.prepend(...nodes);
    this.made.set(key, { nodes, update });
  }
}

class Viewer {
  constructor(parent, sendText) {
    this.send = (...words) => sendText(JSON.stringify(words));
    this.canvas = element("canvas");
    this.overlay = svg("svg");
    this.stage = element("div", { className: "svo-stage", tabIndex: 0 }, this.canvas, this.overlay);
    this.panel = element("div", { className: "svo-panel" });
    this.message = element("div", { className: "svo-message", hidden: true, role: "status" });
    const toggle = element("button", { className: "svo-toggle", ariaLabel: "panel" }, "☰");
    toggle.onclick = () => [true, false].forEach((down) => this.send("key", "h", "h", down));
    const layout = element("div", { className: "svo-layout" }, this.panel, this.stage);
    this.root = element("div", { className: "svo", tabIndex: -1 }, layout, toggle, this.message);
    this.sections = new Map();
    this.fingers = new Map();
    parent.append(this.root);
  }

  start() {
    new ResizeObserver(() => this.sendSize()).observe(this.stage);
    this.followRatio();
    this.listenToPointers();
    this.listenToKeys();
  }

  sendSize() {
    const { width, height } = this.stage.getBoundingClientRect();
    this.send("size", width * devicePixelRatio, height * devicePixelRatio, devicePixelRatio);
  }

  followRatio() {
    const changed = () => {
      this.sendSize();
      this.followRatio();
    };
    matchMedia(`(resolution: ${devicePixelRatio}dppx)`).addEventListener("change", changed, { once: true });
  }

  // The picture may have another page's size, and is then fitted into the stage.
  sendCursor({ clientX, clientY }) {
    const box = this.stage.getBoundingClientRect();
    const { width, height } = this.canvas;
    const scale = Math.min(box.width / width, box.height / height);
    const x = (clientX - box.left - box.width / 2) / (scale * width) + 0.5;
    const y = (clientY - box.top - box.height / 2) / (scale * height) + 0.5;
    this.send("cursor", x, y);
  }

  sendButton(name, down, event) {
    this.send("button", name, down, event.shiftKey, event.timeStamp / 1000);
  }

  listenToPointers() {
    const listen = (type, handle) => {
      const own = (event) => {
        event.preventDefault();
        event.stopPropagation();
        handle(event);
      };
      this.stage.addEventListener(type, own, { passive: false });
    };
    const press = (down) => (event) => {
      if (down) this.grab(event);
      if (event.pointerType === "touch") return this.touch(event, down);
      this.sendCursor(event);
      this.sendButton(BUTTONS[event.button] ?? "left", down, event);
    };
    listen("pointerdown", press(true));
    listen("pointerup", press(false));
    listen("pointercancel", press(false));
    listen("pointermove", (event) => (event.pointerType === "touch" ? this.slide(event) : this.sendCursor(event)));
    listen("contextmenu", () => {});
    listen("wheel", (event) => {
      this.sendCursor(event);
      this.send("wheel", -event.deltaY * NOTCHES_PER_UNIT[event.deltaMode]);
    });
  }

  grab({ pointerId }) {
    this.stage.setPointerCapture(pointerId);
    this.stage.focus({ preventScroll: true });
    this.message.hidden = !this.hasFailed;
  }

  // One finger is the left button. Two are the middle one, and their distance is the wheel.
  touch(event, down) {
    const wasAlone = this.fingers.size === 1 && !this.hasPinched;
    if (down) this.fingers.set(event.pointerId, event);
    else this.fingers.delete(event.pointerId);
    this.hasPinched = this.fingers.size > 1 || (this.hasPinched && this.fingers.size > 0);
    if (wasAlone && !down) return this.sendButton("left", false, event);
    this.send("release");
    if (!this.fingers.size) return;
    this.sendCursor(this.hand());
    if (this.fingers.size > 1) this.sendButton("middle", true, event);
    else if (down) this.sendButton("left", true, event);
  }

  slide(event) {
    if (!this.fingers.has(event.pointerId)) return;
    const before = this.hand();
    this.fingers.set(event.pointerId, event);
    const after = this.hand();
    this.sendCursor(after);
    if (before.spread && after.spread)
      this.send("wheel", Math.log(before.spread / after.spread) / Math.log(ZOOM_PER_NOTCH));
  }

  // The middle of the first two fingers, and their distance.
  hand() {
    const [a, b = a] = this.fingers.values();
    const spread = Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
    return { clientX: (a.clientX + b.clientX) / 2, clientY: (a.clientY + b.clientY) / 2, spread };
  }

  listenToKeys() {
    const handle = (event) => {
      const down = event.type === "keydown";
      const isForWidget = event.target.matches(event.code in ARROWS ? "input, select" : "[type=number], select");
      const isForBrowser = event.ctrlKey || event.metaKey || event.altKey;
      if (down && (isForWidget || isForBrowser)) return;
      const place = ARROWS[event.code] ?? /^(?:Key|Digit)(.)$/.exec(event.code)?.[1].toLowerCase();
      const isByLayout = /^[!-~]$/.test(event.key) && !event.code.startsWith("Digit");
      const name = isByLayout ? event.key.toLowerCase() : place;
      if (event.key === "Shift") return event.repeat || this.send("key", "shift", "shift", down);
      if (!name) return;
      event.preventDefault();
      event.stopPropagation();
      if (!event.repeat) this.send("key", name, place ?? name, down);
    };
    this.root.addEventListener("keydown", handle);
    this.root.addEventListener("keyup", handle);
    this.root.addEventListener("focusout", ({ relatedTarget }) => {
      if (!this.root.contains(relatedTarget)) this.send("release");
    });
  }

  async receive(packet) {
    const length = packet.getUint32(0, true);
    const bytes = new Uint8Array(packet.buffer, packet.byteOffset + 4, packet.byteLength - 4);
    const fields = JSON.parse(new TextDecoder().decode(bytes.subarray(0, length)));
    const data = new Blob([bytes.subarray(length)]);
    try {
      if (fields.file) this.download(fields.file, data);
      if (fields.text) this.say(fields.text);
      if ("top" in fields) this.draw(await createImageBitmap(data), fields);
      if (fields.parts) this.update(fields.parts);
    } finally {
      this.send("shown");
    }
  }

  draw(image, { size, top, isExact }) {
    const { canvas } = this;
    if (size && (size[0] !== canvas.width || size[1] !== canvas.height)) [canvas.width, canvas.height] = size;
    this.overlay.setAttribute("viewBox", `0 0 ${canvas.width} ${canvas.height}`);
    const pen = canvas.getContext("2d");
    if (!size) pen.clearRect(0, top, image.width, image.height); // a strip may be transparent
    pen.drawImage(image, 0, top);
    image.close();
    canvas.ariaBusy = String(!isExact);
  }

  update(parts) {
    if (parts.error) this.fail(parts.error);
    if (parts.overlay) this.overlay.replaceChildren(...parts.overlay.map((shape) => SHAPES[shape.kind](shape)));
    if (parts.sections) this.panel.hidden = !parts.sections.length;
    for (const [title, startsOpen] of parts.sections ?? []) {
      if (this.sections.has(title)) continue;
      this.sections.set(title, new Section(title, startsOpen, this.send));
      this.panel.append(this.sections.get(title).root);
    }
    for (const [title, section] of this.sections) {
      if (parts[`section ${title}`]) section.update(parts[`section ${title}`]);
    }
  }

  download(name, data) {
    const link = element("a", { href: URL.createObjectURL(data), download: name });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  }

  say(text) {
    this.message.textContent = text;
    this.message.hidden = false;
  }

  // The first cause stays on the page.
  fail(text) {
    if (!this.hasFailed) this.say(text);
    this.hasFailed = true;
  }
}

// Draws what report/charts.py describes, at the page's own size, with zoom, pan and a readout.
"use strict"
const MARGIN = { left: 66, right: 14, top: 22, bottom: 38 }
const TICK_PIXELS = { x: 85, y: 34 }
const ZOOM = 1.6
// Closer than this share of an axis, its ticks would run out of digits.
const CLOSEST = 1e-9

function add(parent, tag, attributes = {}, text = null) {
  const isDrawn = tag == "svg" || parent instanceof SVGElement
  const node = isDrawn
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag)
  for (const [key, value] of Object.entries(attributes))
    if (value != null) node.setAttribute(key, value)
  if (text != null) node.textContent = text
  return parent.appendChild(node)
}

const unpack = (text, Kind) => new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer)

function number(value, digits = 5) {
  const rounded = Number(value.toPrecision(digits))
  const isPlain = !rounded || (Math.abs(rounded) >= 1e-4 && Math.abs(rounded) < 1e9)
  return isPlain ? String(rounded) : rounded.toExponential()
}

// An axis's view is kept in the units in which it is even: logarithms, on a logarithmic one.
class Axis {
  constructor(about) {
    Object.assign(this, about)
    this.home = this.limits.map((limit) => this.even(limit))
    this.view = this.home
  }
  even(value) { return this.is_log ? Math.log10(value) : value }
  share(value) { return (this.even(value) - this.view[0]) / (this.view[1] - this.view[0]) }
  at(share) {
    const even = this.view[0] + share * (this.view[1] - this.view[0])
    return this.is_log ? 10 ** even : even
  }
  move(factor, about, shift = 0) {
    const [low, high] = this.view, whole = this.home[1] - this.home[0]
    const span = Math.min(Math.max((high - low) / factor, CLOSEST * whole), whole)
    const first = low + about * (high - low - span) + shift * span
    const kept = Math.min(Math.max(first, this.home[0]), this.home[1] - span)
    this.view = [kept, kept + span]
  }
  ticks(count, scale = 1) {
    const [low, high] = [scale * this.at(0), scale * this.at(1)]
    const decades = this.is_log ? Math.log10(high / low) : 0
    const found = []
    if (decades > 1) {
      const stride = Math.ceil(decades / count), steps = 3 * decades <= count + 1 ? [1, 2, 5] : [1]
      for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power += stride)
        found.push(...steps.map((step) => step * 10 ** power))
    } else {
      const least = (high - low) / count, decade = 10 ** Math.floor(Math.log10(least))
      const step = decade * ([1, 2, 5].find((each) => each * decade >= 0.8 * least) ?? 10)
      for (let n = 0, first = Math.ceil(low / step); n <= 2 * count; n++) found.push((first + n) * step)
    }
    return found.filter((tick) => tick >= low && tick <= high)
  }
}

class Chart {
  constructor(row, about, x, redraw) {
    Object.assign(this, { x, y: new Axis(about.y), marks: about.marks, redraw })
    this.height = Math.max(Math.round(about.height), 110)
    for (const mark of this.marks)
      if (mark.kind == "picture") mark.values = unpack(mark.values, Float32Array)
      else for (const key of "xy") mark[key] = unpack(mark[key], Float64Array)
    this.box = add(row, "div", { class: "chart" })
    this.box.style.flexGrow = about.width
    add(this.box, "small", {}, this.y.label)
    for (const picture of this.marks.filter((mark) => mark.kind == "picture")) {
      const scale = add(this.box, "small", { class: "scale" }, `${picture.label}: ${number(picture.ends[0], 2)}`)
      add(scale, "i").style.background = `linear-gradient(to right, ${picture.scale})`
      scale.append(number(picture.ends[1], 2))
    }
    const height = this.height + MARGIN.top + MARGIN.bottom
    this.svg = add(this.box, "svg", { height, role: "img", "aria-label": `${this.y.label} against ${x.label}` })
    this.readout = add(this.box, "div", { class: "readout", role: "tooltip", hidden: "" })
    this.listen()
    new ResizeObserver(() => this.draw()).observe(this.box)
  }

  shares(event) {
    const { left, top } = this.svg.getBoundingClientRect()
    return [(event.clientX - left - MARGIN.left) / this.width, 1 - (event.clientY - top - MARGIN.top) / this.height]
  }

  listen() {
    let held = null
    const on = (kind, act) => this.svg.addEventListener(kind, act, { passive: false })
    on("wheel", (event) => {
      if (!(event.ctrlKey || event.metaKey)) return
      event.preventDefault()
      const [across, up] = this.shares(event), factor = ZOOM ** -Math.sign(event.deltaY)
      if (across < 0) this.y.move(factor, up)
      else this.x.move(factor, across)
      this.redraw()
    })
    on("pointerdown", (event) => {
      held = this.shares(event)
      this.svg.setPointerCapture(event.pointerId)
      this.read(held)
    })
    on("pointermove", (event) => {
      const now = this.shares(event)
      if (held) {
        this.x.move(1, 0, held[0] - now[0])
        this.y.move(1, 0, held[1] - now[1])
        held = now
        this.redraw()
      }
      this.read(now)
    })
    for (const kind of ["pointerup", "pointercancel"]) on(kind, () => (held = null))
    on("pointerleave", (event) => event.pointerType == "mouse" && this.read([-1, 0]))
    on("dblclick", (event) => {
      this.x.move(ZOOM ** 2, this.shares(event)[0])
      this.redraw()
    })
  }

  draw() {
    const { svg, x, y, height } = this
    const width = (this.width = this.box.clientWidth - MARGIN.left - MARGIN.right)
    if (width <= 0) return
    svg.replaceChildren()
    const frame = add(svg, "g", { transform: `translate(${MARGIN.left} ${MARGIN.top})` })
    const text = (x, y, anchor, words) => add(frame, "text", { x, y, "text-anchor": anchor }, words)
    const count = Math.max(width / TICK_PIXELS.x, 3)
    for (const tick of x.names ? x.names.keys() : x.ticks(count)) {
      const at = width * x.share(tick)
      if (at < 0 || at > width) continue
      add(frame, "path", { class: "grid", d: `M${at} 0V${height}` })
      text(at, height + 15, "middle", x.names?.[tick] ?? number(tick, 11))
    }
    for (const tick of x.clock ? x.ticks(0.7 * count, x.clock[1]) : []) {
      const at = width * x.share(tick / x.clock[1])
      text(at, -6, at > width - 30 ? "end" : "middle", `${number(tick, 11)} ${x.clock[0]}`)
    }
    for (const tick of y.ticks(height / TICK_PIXELS.y)) {
      const at = height * (1 - y.share(tick))
      add(frame, "path", { class: "grid", d: `M0 ${at}H${width}` })
      text(-6, at + 4, "end", number(y.factor * tick, 11))
    }
    text(width / 2, height + 32, "middle", x.label)
    const inside = add(frame, "svg", { width, height })
    for (const mark of this.marks) this.drawMark(inside, mark)
    add(frame, "rect", { class: "frame", width, height })
    this.cursor = add(inside, "path", { class: "cursor" })
  }

  drawMark(parent, mark) {
    // Browsers give up on a path that reaches very far outside.
    const bounded = (share) => Math.min(Math.max(share, -1e4), 1e4)
    const across = (x) => (this.width * bounded(mark.spans_x ? x : this.x.share(x))).toFixed(1)
    const down = (y) => (this.height * (1 - bounded(mark.spans_y ? y : this.y.share(y)))).toFixed(1)
    if (mark.kind == "picture") {
      const [left, right, bottom, top] = mark.extent, x = across(left), y = down(top)
      const place = { x, y, width: across(right) - x, height: down(bottom) - y }
      add(parent, "rect", { ...place, fill: "#999" })
      const href = `data:image/png;base64,${mark.png}`
      return add(parent, "image", { ...place, href, preserveAspectRatio: "none" })
    }
    let path = "", dots = "", pen = "M"
    mark.x.forEach((x, at) => {
      const point = `${across(x)} ${down(mark.y[at])}`, isKnown = !point.includes("NaN")
      if (isKnown) path += pen + point
      if (isKnown && mark.marker) dots += `M${point}${mark.marker == "|" ? "m0 -4v8" : "h0"}`
      pen = isKnown ? "L" : "M"
    })
    const look = { stroke: mark.colour, opacity: mark.alpha, fill: "none" }
    if (mark.kind == "area") look.fill = mark.colour
    if (mark.kind != "dots")
      add(parent, "path", { ...look, d: path, "stroke-width": 1.2 * mark.width, "stroke-dasharray": mark.dashes })
    const size = { "|": 1, v: 8 }[mark.marker] ?? 3.5
    if (dots) add(parent, "path", { ...look, d: dots, "stroke-width": size, "stroke-linecap": "round" })
  }

  read([across, up]) {
    this.readout.hidden = !(across >= 0 && across <= 1 && up >= 0 && up <= 1)
    this.cursor.setAttribute("d", this.readout.hidden ? "" : `M${across * this.width} 0V${this.height}`)
    if (this.readout.hidden) return
    const x = this.x.at(across), isCount = this.x.label.startsWith("time")
    const clock = this.x.clock ? `, ${number(x * this.x.clock[1])} ${this.x.clock[0]}` : ""
    const place = this.x.names ? (this.x.names[Math.round(x)] ?? "") : isCount ? Math.round(x) : number(x)
    this.readout.replaceChildren()
    add(this.readout, "b", {}, `${this.x.label}: ${place}${clock}`)
    for (const mark of this.marks) {
      const values = this.valuesAt(mark, isCount ? Math.round(x) : x, this.y.at(up)).filter(Number.isFinite)
      if (!values.length) continue
      const line = add(this.readout, "div"), texts = values.map((each) => number(this.y.factor * each))
      if (mark.colour) add(line, "span", {}, "■ ").style.color = mark.colour
      line.append(`${mark.label && mark.label + ": "}${[...new Set(texts)].join(" to ")}`)
    }
    Object.assign(this.readout.style, across < 0.5 ? { left: "", right: "20px" } : { left: "72px", right: "" })
  }

  valuesAt(mark, x, y) {
    if (mark.kind == "picture") {
      const [left, right, bottom, top] = mark.extent, [rows, columns] = mark.shape
      const cell = (share, count) => Math.min(Math.max(Math.floor(share * count), 0), count - 1)
      const row = cell((y - bottom) / (top - bottom), rows)
      return [mark.values[row * columns + cell((x - left) / (right - left), columns)]]
    }
    if (mark.spans_x || mark.spans_y) return []
    const found = []
    for (let at = 1; at < mark.x.length; at++) {
      const [before, after] = [mark.x[at - 1], mark.x[at]]
      if ((x - before) * (x - after) <= 0 && before != after && mark.marker != "v")
        found.push(mark.y[Math.abs(x - before) < Math.abs(x - after) ? at - 1 : at])
    }
    if (!found.length) return []
    const [low, high] = [Math.min(...found), Math.max(...found)]
    // A bar is read at its top.
    return this.x.names ? [high] : mark.kind == "area" ? [low, high] : [found[0]]
  }
}

for (const data of document.querySelectorAll("script.plotted")) {
  const root = add(data.parentNode, "div", { class: "explorer" })
  const tools = add(root, "div", { class: "tools" })
  const rows = {}, axes = {}, charts = []
  const redraw = () => charts.forEach((chart) => chart.draw())
  for (const about of JSON.parse(data.textContent)) {
    const row = (rows[about.row] ??= add(root, "div", { class: "charts" }))
    charts.push(new Chart(row, about, (axes[about.group] ??= new Axis(about.x)), redraw))
  }
  const zoom = (factor) => Object.values(axes).forEach((axis) => axis.names || axis.move(factor, 0.5))
  const reset = () => charts.forEach(({ x, y }) => ([x.view, y.view] = [x.home, y.home]))
  const actions = { "Zoom in": () => zoom(ZOOM), "Zoom out": () => zoom(1 / ZOOM), Reset: reset }
  for (const [name, act] of Object.entries(actions))
    add(tools, "button", { type: "button" }, name).onclick = () => (act(), redraw())
  add(tools, "small", {}, "Drag to pan, Ctrl and the wheel to zoom, hover to read.")
  const legend = add(root, "div", { class: "legend" })
  const labelled = charts.flatMap((chart) => chart.marks).filter((mark) => mark.label && mark.colour)
  for (const mark of new Map(labelled.map((mark) => [mark.label, mark])).values()) {
    const entry = add(legend, "span"), key = add(entry, "svg", { width: 24, height: 10 })
    const d = mark.kind != "dots" ? "M0 5H24" : mark.marker == "|" ? "M12 0V10" : "M10 5h4"
    const width = mark.kind == "area" ? 10 : mark.kind == "dots" && mark.marker != "|" ? 4 : 2
    add(key, "path", { d, stroke: mark.colour, opacity: mark.alpha, "stroke-width": width, "stroke-dasharray": mark.dashes })
    entry.append(mark.label)
  }
  data.parentNode.classList.add("explored")
}

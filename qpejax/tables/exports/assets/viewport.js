// Pan and zoom an SVG, by pointer, wheel or keyboard.

const LEGIBLE_ZOOM = 0.75; // Names are then about 10 pixels high.
const LARGEST_FIT = 1.4;
const LARGEST_ZOOM = 5;
const LEAST_DRAG = 4; // In pixels. A shorter one is a click.

class Viewport {
  constructor(canvas) {
    Object.assign(this, { canvas, box: null, x: 0, y: 0, zoom: 1, moved: false, travel: 0 });
    this.pointers = new Map();
    new ResizeObserver(() => (this.moved ? this.apply() : this.fit())).observe(canvas);
    canvas.addEventListener("wheel", (event) => this.onWheel(event), { passive: false });
    canvas.addEventListener("keydown", (event) => this.onKey(event));
    canvas.addEventListener("pointerdown", (event) => {
      if (event.button !== 0) return;
      this.pointers.set(event.pointerId, event);
      this.travel = 0;
    });
    canvas.addEventListener("pointermove", (event) => this.onMove(event));
    for (const type of ["pointerup", "pointercancel"]) {
      addEventListener(type, (event) => this.pointers.delete(event.pointerId));
    }
  }

  // The zoom at which the whole box shows.
  get fitting() {
    const { width, height } = this.canvas.getBoundingClientRect();
    return Math.min(width / this.box.width, height / this.box.height, LARGEST_FIT) || 1;
  }

  // A box has a width and a height, and its centre at x and y.
  fit(box = this.box, least = this.least) {
    Object.assign(this, { box, least });
    Object.assign(this, { x: box.x, y: box.y, zoom: Math.max(this.fitting, least), moved: false });
    this.apply();
  }

  apply() {
    const frame = this.canvas.getBoundingClientRect();
    const [width, height] = [frame.width / this.zoom, frame.height / this.zoom];
    const corner = [this.x - width / 2, this.y - height / 2];
    this.canvas.setAttribute("viewBox", [...corner, width, height].join(" "));
  }

  pan(right, down) {
    this.x -= right / this.zoom;
    this.y -= down / this.zoom;
    this.moved = true;
    this.apply();
  }

  // What lies under the pointer stays there.
  zoomBy(factor, pointer) {
    const frame = this.canvas.getBoundingClientRect();
    const right = pointer ? pointer.clientX - frame.left - frame.width / 2 : 0;
    const down = pointer ? pointer.clientY - frame.top - frame.height / 2 : 0;
    this.pan(-right, -down);
    this.zoom = Math.min(Math.max(this.zoom * factor, this.fitting / 2), LARGEST_ZOOM);
    this.pan(right, down);
  }

  // Until the graph is clicked, the wheel scrolls the page. A pinch on a trackpad sets ctrlKey.
  onWheel(event) {
    if (!event.ctrlKey && document.activeElement !== this.canvas) return;
    event.preventDefault();
    this.zoomBy(1.01 ** -Math.max(-20, Math.min(event.deltaY, 20)), event);
  }

  onKey(event) {
    const step = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
    const factor = { "+": 1.25, "=": 1.25, "-": 0.8 };
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in step) this.pan(...step[event.key].map((sign) => 60 * sign));
    else if (event.key in factor) this.zoomBy(factor[event.key]);
    else return;
    event.preventDefault();
  }

  onMove(event) {
    const last = this.pointers.get(event.pointerId);
    if (!last) return;
    const apart = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
    const other = [...this.pointers.values()].find((each) => each !== last);
    this.travel += apart(event, last);
    if (this.travel < LEAST_DRAG) return;
    // The capture also keeps the end of a drag from clicking on what lies under it.
    this.canvas.setPointerCapture(event.pointerId);
    this.pointers.set(event.pointerId, event);
    if (other) this.zoomBy(apart(event, other) / (apart(last, other) || 1), other);
    else this.pan(event.clientX - last.clientX, event.clientY - last.clientY);
  }
}

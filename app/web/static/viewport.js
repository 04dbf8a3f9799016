// Where the map's buses fall on its canvas, as the reader zooms and drags.

const MARGIN = 28;
const MOST_ZOOM = 1024;

const extent = (values) => [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b)));

/** `hover` and `click` get a point on the canvas; `hover` gets none when the pointer leaves. */
export function viewport(canvas, { x, y }, { redraw, hover, click }) {
  const [[west, east], [south, north]] = [extent(x), extent(y)];
  // A degree of longitude is shorter away from the equator.
  const degrees = west >= -180 && east <= 360 && south > -85 && north < 85;
  const squeeze = degrees ? Math.cos(((south + north) / 2) * (Math.PI / 180)) : 1;
  let [scale, shift, known, drag] = [1, [0, 0], {}, null];

  function places() {
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    const key = [width, height, scale, shift].join();
    if (known.key === key) return known.places;
    const fit = Math.min((width - 2 * MARGIN) / (squeeze * (east - west)), (height - 2 * MARGIN) / (north - south));
    const unit = scale * (Number.isFinite(fit) ? fit : 1);
    const place = (_, bus) => [
      width / 2 + shift[0] + unit * squeeze * (x[bus] - (west + east) / 2),
      height / 2 + shift[1] - unit * (y[bus] - (south + north) / 2),
    ];
    known = { key, places: x.map(place) };
    return known.places;
  }

  /** `point` stays where it is. Zooming all the way out fits the grid again. */
  function zoom(factor, point) {
    const next = Math.max(1, Math.min(MOST_ZOOM, scale * factor));
    const fixed = point ? [point[0] - canvas.clientWidth / 2, point[1] - canvas.clientHeight / 2] : [0, 0];
    shift = shift.map((offset, axis) => (next === 1 ? 0 : fixed[axis] + ((offset - fixed[axis]) * next) / scale));
    scale = next;
    canvas.classList.toggle("zoomed", scale > 1);
    redraw();
  }

  const at = (event) => [event.offsetX, event.offsetY];
  const listeners = {
    pointerdown(event) {
      drag = { from: at(event), shift, moved: false };
      canvas.setPointerCapture(event.pointerId);
    },
    pointermove(event) {
      if (!drag || !event.buttons || scale === 1) return hover(at(event));
      const moved = at(event).map((now, axis) => now - drag.from[axis]);
      drag.moved ||= Math.hypot(...moved) > 4;
      shift = drag.shift.map((offset, axis) => offset + moved[axis]);
      redraw();
    },
    pointerleave: () => hover(),
    click(event) {
      if (drag?.moved) return;
      hover(at(event));
      click(at(event));
    },
    dblclick: (event) => zoom(2, at(event)),
    wheel(event) {
      if (!event.ctrlKey && !event.metaKey) return; // the wheel alone scrolls the page; a pinch sets ctrlKey
      event.preventDefault();
      zoom(Math.exp(-Math.max(-50, Math.min(50, event.deltaY)) / 100), at(event));
    },
  };
  for (const [type, listener] of Object.entries(listeners)) canvas.addEventListener(type, listener, { passive: false });
  return { places, zoom };
}

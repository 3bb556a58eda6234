// Zooming, panning and pointing along a plot's horizontal axis, by mouse, touch or keyboard.

const WHEEL_PIXELS = 350; // that double the span
const CLICK_PIXELS = 4; // a shorter drag is a click

export class Zoom {
  /** The viewer's [left, right], or null while the plot chooses. */
  range = null;
  /** Where the pointer is, as a share of the plot's width; null if it is elsewhere. */
  share = null;
  dragging = false;

  /**
   * Buttons with `data-zoom` in the `panel` work too. `onPick` is told the place of a click.
   * `focus` gives a value that keys and buttons zoom into, if it is in view.
   */
  constructor(panel, redraw, { onPick = () => {}, focus = () => NaN } = {}) {
    Object.assign(this, { redraw, focus });
    for (const button of panel.querySelectorAll("[data-zoom]")) {
      button.onclick = () => this.press(button.dataset.zoom);
    }
    for (const canvas of panel.querySelectorAll("canvas[tabindex]")) this.listen(canvas, onPick);
  }

  /** Say what was drawn: the plot, the widest range allowed, and the narrowest span. */
  drew(plot, limits, narrowest) {
    Object.assign(this, { plot, limits, narrowest });
    if (this.share !== null) plot.rule("x", this.pointer, "dim");
  }

  /** The value under the pointer. */
  get pointer() {
    return this.share === null || !this.plot ? null : this.plot.left + this.share * (this.plot.right - this.plot.left);
  }

  /** Show that range, as far as the limits allow. */
  show(left, right) {
    const [least, most] = this.limits, span = Math.min(Math.max(right - left, this.narrowest), most - least);
    left = Math.min(Math.max((left + right - span) / 2, least), most - span);
    this.range = [left, left + span];
    this.redraw();
  }

  scale(factor, share) {
    const { left, right } = this.plot, span = Math.max((right - left) * factor, this.narrowest);
    const fixed = left + share * (right - left);
    this.show(fixed - share * span, fixed + (1 - share) * span);
  }

  pan(share) {
    const { left, right } = this.plot;
    this.show(left + share * (right - left), right + share * (right - left));
  }

  /** For when the plot shows something else altogether. */
  forget() {
    this.range = this.plot = null;
  }

  reset() {
    this.range = null;
    this.redraw();
  }

  /** Act on a key, and return whether it is one of ours. */
  press(key) {
    const closer = () => {
      const { left, right } = this.plot, focus = this.focus();
      const middle = focus >= left && focus <= right ? focus : (left + right) / 2;
      this.show(middle - (right - left) / 4, middle + (right - left) / 4);
    };
    const action = {
      "+": closer,
      "=": closer,
      "-": () => this.scale(2, 0.5),
      ArrowLeft: () => this.pan(-0.1),
      ArrowRight: () => this.pan(0.1),
      0: () => this.reset(),
    }[key];
    if (this.plot) action?.();
    return Boolean(action);
  }

  listen(canvas, onPick) {
    const shareOf = (event) => (event.offsetX - this.plot.box.x) / this.plot.box.width;
    const point = (share) => {
      this.share = share;
      this.redraw();
    };
    let pressedAt = null, lastAt = null;
    canvas.addEventListener("wheel", (event) => {
      if (!this.plot) return;
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.scale(2 ** (pixels / WHEEL_PIXELS), Math.min(Math.max(shareOf(event), 0), 1));
    }, { passive: false });
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      pressedAt = lastAt = event.offsetX;
    };
    canvas.onpointermove = (event) => {
      if (!this.plot) return;
      this.dragging ||= pressedAt !== null && Math.abs(event.offsetX - pressedAt) > CLICK_PIXELS;
      if (this.dragging) {
        this.pan((lastAt - event.offsetX) / this.plot.box.width);
        lastAt = event.offsetX;
      } else {
        point(shareOf(event) >= 0 && shareOf(event) <= 1 ? shareOf(event) : null);
      }
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => {
      if (this.plot && !this.dragging && event.type === "pointerup") onPick(this.plot.valueAt(event.offsetX));
      [pressedAt, this.dragging] = [null, false];
    };
    canvas.onpointerleave = canvas.onblur = () => point(null);
    canvas.onfocus = () => canvas.matches(":focus-visible") && point(0.5);
    canvas.ondblclick = () => this.reset();
    canvas.addEventListener("keydown", (event) => {
      if (!(event.ctrlKey || event.metaKey || event.altKey) && this.press(event.key)) event.preventDefault();
    });
  }
}

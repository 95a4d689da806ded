// Mouse, touch and keys on the canvas: drag to pan, scroll or pinch to zoom, hover and tap.

const TAP_PIXELS = 6;
const ZOOM_STEP = 1.5;

function followGestures(canvas, camera, { onHover, onTap }) {
  const pressed = new Map(), at = (event) => [event.offsetX, event.offsetY];
  let travelled = 0;
  const grip = () => {
    const [[x, y], [otherX, otherY] = [x, y]] = pressed.values();
    return { middle: [(x + otherX) / 2, (y + otherY) / 2], span: Math.hypot(x - otherX, y - otherY) };
  };
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    travelled = pressed.size ? Infinity : 0;
    pressed.set(event.pointerId, at(event));
  };
  canvas.onpointermove = (event) => {
    if (!pressed.has(event.pointerId)) return onHover(at(event));
    const before = grip();
    pressed.set(event.pointerId, at(event));
    const after = grip(), [right, down] = before.middle.map((value, axis) => value - after.middle[axis]);
    travelled += Math.hypot(right, down);
    if (travelled <= TAP_PIXELS) return;
    camera.pan(right, down);
    if (before.span && after.span) camera.zoom(after.span / before.span, after.middle);
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => {
    if (pressed.delete(event.pointerId) && event.type === "pointerup" && travelled <= TAP_PIXELS) onTap(at(event));
  };
  canvas.onpointerleave = (event) => event.pointerType === "mouse" && onHover(null);
  canvas.ondblclick = (event) => camera.zoom(ZOOM_STEP, at(event));
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    camera.zoom(Math.exp(-event.deltaY / 400), at(event));
  });
  canvas.onkeydown = (event) => {
    const action = {
      ArrowLeft: () => camera.pan(-60, 0),
      ArrowRight: () => camera.pan(60, 0),
      ArrowUp: () => camera.pan(0, -60),
      ArrowDown: () => camera.pan(0, 60),
      "+": () => camera.zoom(ZOOM_STEP),
      "=": () => camera.zoom(ZOOM_STEP),
      "-": () => camera.zoom(1 / ZOOM_STEP),
      0: () => camera.reset(),
      Enter: () => onTap([camera.width / 2, camera.height / 2]),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    action();
  };
}

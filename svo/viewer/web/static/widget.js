// The viewer as a widget, on Jupyter's messages. This follows viewer.js in one module.

function render({ model, el }) {
  const view = Math.random().toString(36).slice(2);
  const send = (text) => model.send({ view, text });
  const viewer = new Viewer(el, send);
  const receive = (message, buffers) => message.view === view && viewer.receive(buffers[0]);
  viewer.root.style.height = `${model.get("_height")}px`;
  viewer.root.dataset.lmSuppressShortcuts = "true"; // or JupyterLab would take A for a new cell
  model.on("msg:custom", receive);
  send("open");
  viewer.start();
  return () => {
    model.off("msg:custom", receive);
    send("close");
  };
}

export default { render };

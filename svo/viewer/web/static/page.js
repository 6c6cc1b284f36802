// The viewer as a whole page, on a WebSocket. This follows viewer.js in one module.

const address = new URL("socket", location.href);
address.protocol = address.protocol.replace("http", "ws");
const socket = new WebSocket(address);
socket.binaryType = "arraybuffer";
const viewer = new Viewer(document.body, (text) => {
  if (socket.readyState === WebSocket.OPEN) socket.send(text);
});
socket.onopen = () => {
  viewer.start();
  viewer.stage.focus();
};
socket.onmessage = ({ data }) => viewer.receive(new DataView(data));
socket.onclose = () => viewer.fail("The connection is closed. Reload to go on if the viewer still runs.");

// This speaks the bridge's protocol over a plain WebSocket. Vert.x's own client works too, at /eventbus.
const [state, lines, form, button] = ["#state", "#lines", "form", "button"].map(s => document.querySelector(s));
let socket;

function show({name, text}) {
  const item = document.createElement("li"), who = document.createElement("b");
  who.textContent = name || "Someone";
  item.append(who, text);
  lines.append(item);
  while (lines.children.length > 200) lines.firstChild.remove();
  item.scrollIntoView();
}

const send = frame => socket.send(JSON.stringify(frame));

function connect() {
  socket = new WebSocket(`${location.origin.replace("http", "ws")}/eventbus/websocket`);
  socket.onopen = () => {
    send({type: "register", address: "chat.said"});
    send({type: "send", address: "chat.history", replyAddress: "history"});
  };
  socket.onmessage = event => {
    const frame = JSON.parse(event.data);
    state.textContent = frame.type === "err" ? frame.message : "connected";
    if (frame.type === "err") return;
    if (frame.address === "chat.said") return show(frame.body);
    lines.replaceChildren();
    frame.body.forEach(show);
    button.disabled = false;
  };
  socket.onclose = () => {
    state.textContent = "reconnecting";
    button.disabled = true;
    setTimeout(connect, 2000);
  };
}

form.onsubmit = event => {
  event.preventDefault();
  send({type: "send", address: "chat.say", body: {name: form.who.value, text: form.text.value}});
  form.text.value = "";
};
connect();

// Runs the real clients against the bridge at the URL in the first argument, and prints what they saw.
const SockJS = require("sockjs-client");
const EventBus = require("@vertx/eventbus-bridge-client.js");
const [url, transport] = process.argv.slice(2);
const text = `${transport}: 100% "é" \u2028 😀`;

function plain() {
  return new Promise(resolve => {
    const socket = new SockJS(url, null, {transports: [transport], timeout: 20000});
    const send = frame => socket.send(JSON.stringify(frame));
    let heard = 0, intact = 0;
    socket.onopen = () => {
      console.log("open", socket.transport);
      send({type: "register", address: "chat.said"});
      send({type: "send", address: "chat.say", body: {text: text + 0 + "x".repeat(900)}});
    };
    socket.onmessage = event => { // enough to need several streaming responses
      intact += JSON.parse(event.data).body.text === text + heard + "x".repeat(900);
      if (++heard < 160) send({type: "send", address: "chat.say", body: {text: text + heard + "x".repeat(900)}});
      else socket.close();
    };
    socket.onclose = () => resolve(console.log("intact", intact));
  });
}

async function vertx() {
  const bus = new EventBus(url, {transports: [transport], timeout: 20000});
  const call = (address, body) => new Promise(resolve => bus.send(address, body, (error, reply) => resolve(error ? error.message : reply.body)));
  await new Promise(resolve => bus.onopen = resolve);
  const heard = new Promise(resolve => bus.registerHandler("chat.said", (_, message) => resolve(message.body.name)));
  bus.registerHandler("test.screen", (_, message) => message.reply(message.body * 2));
  await call("chat.say", {name: "node", text});
  console.log("heard", await heard);
  console.log("history", (await call("chat.history")).at(-1).text === text);
  console.log("refused", await call("chat.say", {text: ""}));
  console.log("called back", await call("test.relay", 21));
  const denied = new Promise(resolve => bus.onerror = resolve);
  bus.publish("chat.said", {text: "forged"});
  console.log("publish", (await denied).body);
  const closed = new Promise(resolve => bus.onclose = resolve);
  bus.close();
  await closed;
}

plain().then(vertx).then(() => process.exit(0));

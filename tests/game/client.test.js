// The client against a stand-in for the service, on a clock that the test moves.

import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate } from "node:timers";

import { BciError, BciOnline } from "../../examples/game/bci-online.js";

const SKEW_S = 1e9; // between the two clocks

/** @param {import("node:test").TestContext} context */
function rig(context) {
  let nowMs = 0;
  context.mock.timers.enable({ apis: ["setTimeout", "setInterval"] });
  context.mock.method(performance, "now", () => nowMs);
  /** @type {FakeSocket[]} */
  const sockets = [];
  /** @type {any[]} */
  const requests = [];

  class FakeSocket extends EventTarget {
    readyState = 1;
    constructor() {
      super();
      sockets.push(this);
    }
    /** @param {string} text */
    send(text) {
      requests.push(JSON.parse(text));
    }
    close() {
      this.readyState = 3;
      this.dispatchEvent(new Event("close"));
    }
  }

  const settle = () => new Promise((resolve) => setImmediate(resolve));
  /** @param {unknown} fields */
  const deliver = (fields) => {
    sockets.at(-1)?.dispatchEvent(new MessageEvent("message", { data: JSON.stringify(fields) }));
    return settle();
  };
  /** @type {(topic: string, fields?: object, ageS?: number) => Promise<unknown>} */
  const publish = (topic, fields = {}, ageS = 0) =>
    deliver({ v: 1, topic, time: SKEW_S + nowMs / 1000 - ageS, ...fields });
  const status = (fields = {}, ageS = 0) =>
    publish("status", { state: "decoding", armed: true, session: "first", ...fields }, ageS);
  const reply = (fields = {}) => deliver({ ok: true, ref: requests.at(-1).ref, ...fields });
  /** @param {number} seconds */
  const pass = (seconds) => {
    for (let step = 0; step < Math.round(20 * seconds); step++) {
      nowMs += 50;
      context.mock.timers.tick(50);
    }
    return settle();
  };
  const bci = new BciOnline("ws://127.0.0.1:1/ws", { WebSocket: FakeSocket });
  context.after(() => bci.close());
  /** @param {keyof import("../../examples/game/bci-online.js").Events} name */
  const heard = (name) => {
    /** @type {any[]} */
    const values = [];
    bci.on(name, (value) => values.push(value));
    return values;
  };
  const chooseAda = async () => {
    await status();
    const chosen = bci.choosePlayer("ADA", ["hands", "feet"]);
    await reply();
    await publish("player", { name: "ada" }, 600);
    return chosen;
  };
  return { bci, sockets, requests, deliver, publish, status, reply, pass, heard, chooseAda };
}

test("each call sends its request, and names the player where it matters", async (context) => {
  const { bci, requests, reply, chooseAda } = rig(context);
  assert.equal((await chooseAda()).name, "ada");
  /** @type {[() => Promise<unknown>, object][]} */
  const calls = [
    [() => bci.discard(), { request: "discard", player: "ADA" }],
    [() => bci.learn(), { request: "learn", player: "ADA" }],
    [() => bci.arm(), { request: "arm" }],
    [() => bci.arm(NaN), { request: "arm", seconds: null }],
    [() => bci.renew(5), { request: "arm", seconds: 5, renew: true }],
    [() => bci.disarm(), { request: "disarm" }],
    [() => bci.halt("key"), { request: "halt", lock: "key" }],
    [() => bci.release("key"), { request: "release", lock: "key" }],
    [() => bci.marker("goal"), { request: "marker", text: "goal" }],
  ];
  for (const [call, expected] of calls) {
    await Promise.all([call(), reply()]);
    assert.deepEqual(requests.at(-1), { ...expected, ref: requests.at(-1).ref });
  }
});

test("a trial gives its own decision, even one that comes before the reply", async (context) => {
  const { bci, requests, publish, reply, chooseAda } = rig(context);
  await chooseAda();
  const decided = bci.startTrial({ seconds: 4, cue: "feet", learn: true });
  const { id, player, learn } = requests.at(-1);
  assert.deepEqual([player, learn], ["ADA", true]);
  await publish("decision", { id: "another client's", label: "hands" });
  await publish("decision", { id, label: "feet" });
  await reply();
  assert.equal((await decided).label, "feet");
});

test("a refusal, a lost reply and a lost decision each reject with the cause", async (context) => {
  const { bci, reply, pass, status } = rig(context);
  const refused = assert.rejects(bci.startTrial({ seconds: 4 }), { message: "no.", refused: true });
  await reply({ ok: false, error: "no." });
  await refused;
  const undecided = assert.rejects(bci.startTrial({ seconds: 4 }), /decision did not come/);
  await reply();
  const unanswered = assert.rejects(bci.learn(), { message: /no reply/, refused: false });
  for (let second = 0; second < 11; second++) await Promise.all([status(), pass(1)]);
  await Promise.all([undecided, unanswered]);
});

test("stale messages are dropped, whatever the service's clock says", async (context) => {
  const { bci, requests, publish, status, reply, heard } = rig(context);
  const commands = heard("command");
  await status();
  await publish("command", { label: "old" }, 0.6);
  await publish("command", { label: "fresh" }, 0.4);
  await publish("prediction", { effort: "left" }, 0.6);
  const late = assert.rejects(bci.startTrial({ seconds: 4 }), /too late/);
  await reply();
  await publish("decision", { id: requests.at(-1).id, label: "left" }, 0.6);
  await late;
  assert.deepEqual(
    [commands.map(({ label }) => label), bci.effort, bci.stale],
    [["fresh"], null, 3],
  );
  await status({}, 2);
  assert.equal(bci.status, null);
});

test("a clock that is set back does not stop it for ever", async (context) => {
  const { bci, status, pass } = rig(context);
  await status();
  for (let second = 0; second < 6; second++) {
    assert.equal(bci.status === null, second > 0);
    await status({}, 3600);
    await pass(1);
  }
  assert.ok(bci.status);
});

test("silence ends the status, the player and the effort, and says so", async (context) => {
  const { bci, sockets, publish, pass, heard, chooseAda } = rig(context);
  await chooseAda();
  const [efforts, statuses, commands] = [heard("effort"), heard("status"), heard("command")];
  await publish("prediction", { effort: "feet", move: "feet" });
  assert.deepEqual([bci.effort, bci.move], ["feet", "feet"]);
  await pass(1.2);
  assert.deepEqual([efforts, bci.move, statuses], [["feet", null], null, []]);
  await pass(0.4);
  await publish("command", { label: "feet" });
  assert.deepEqual([statuses, bci.status, bci.player, commands], [[null], null, null, []]);
  await pass(5.6);
  assert.deepEqual(
    sockets.map(({ readyState }) => readyState),
    [3, 1],
  );
});

test("nothing moves while disarmed, on a poor signal or for another player", async (context) => {
  const { bci, publish, status, heard, chooseAda } = rig(context);
  await chooseAda();
  const commands = heard("command");
  const stops = [
    () => status({ armed: false }),
    () => status({ state: "poor_signal" }),
    () => publish("player", { name: "bo" }),
  ];
  for (const stop of stops) {
    await status();
    await publish("prediction", { effort: "feet" });
    assert.equal(bci.effort, "feet");
    await stop();
    await publish("command", { label: "feet" });
    assert.deepEqual([bci.effort, commands], [null, []]);
  }
});

test("it reconnects, and chooses its player again only after a restart", async (context) => {
  const { bci, sockets, requests, publish, status, reply, pass, heard, chooseAda } = rig(context);
  await chooseAda();
  const errors = heard("error");
  const broken = assert.rejects(bci.startTrial({ seconds: 4 }), /connection/);
  sockets[0].close();
  await broken;
  await assert.rejects(bci.arm(5), /no service answers/);
  await pass(0.4);
  await status();
  assert.deepEqual(
    requests.map(({ request }) => request),
    ["player", "trial"],
  );
  sockets[1].close();
  await pass(0.4);
  await status({ session: "second" });
  await reply({ ok: false, error: "the folder is in use." });
  await status({ session: "second" });
  await status({ session: "second" });
  await reply();
  await publish("player", { name: "ada" });
  await status({ session: "second" });
  const again = requests.slice(2).map(({ request, name, classes }) => [request, name, classes]);
  assert.deepEqual(again, Array(2).fill(["player", "ADA", ["hands", "feet"]]));
  assert.deepEqual([bci.hasPlayer, errors.length], [true, 1]);
});

test("it ignores what is not its protocol, and stays closed once closed", async (context) => {
  const { bci, sockets, deliver, status, pass } = rig(context);
  for (const junk of [undefined, null, 7, { ref: "unknown" }]) await deliver(junk);
  await status({ v: 2 });
  assert.equal(bci.status, null);
  const waiting = assert.rejects(bci.connected(), BciError);
  bci.close();
  await waiting;
  await pass(10);
  assert.equal(sockets.length, 1);
});

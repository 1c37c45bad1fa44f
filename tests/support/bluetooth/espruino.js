// Stand-ins for what a Bangle.js 2 offers a script, on a clock that moves when it is told to.
// Reads one JSON request a line, and answers each with what the watch printed meanwhile.
const vm = require("vm");
const { EventEmitter } = require("events");

const flash = new Map();
let flashBytes = 6e6, writes = 0, nowMs = 0, clockAheadMs = 0;
let isConnected = false, input = "", echo = true, printed = [], watch, timers, wantsLoad;

const bytesOf = (data) => (typeof data === "string" ? Buffer.from(data, "latin1") : Buffer.from(data));
const print = (text) => isConnected && printed.push([nowMs, text]);
const freeBytes = () => [...flash.values()].reduce((free, file) => free - file.length, flashBytes);

const CRC_TABLE = Array.from({ length: 256 }, (_, byte) => {
  for (let bit = 0; bit < 8; bit++) byte = (byte >>> 1) ^ (byte & 1 ? 0xedb88320 : 0);
  return byte;
});
const crc32 = (data) => ~bytesOf(data).reduce((crc, b) => (crc >>> 8) ^ CRC_TABLE[(crc ^ b) & 255], -1) >>> 0;

const Storage = {
  write(name, data, offset = 0, size = data.length) {
    if (name.length > 28) throw new Error("File name too long");
    if (offset === 0) {
      flash.delete(name);
      if (size > freeBytes()) throw new Error("Unable to find or create file");
      flash.set(name, Buffer.alloc(size, 255));
    }
    const file = flash.get(name), bytes = bytesOf(data);
    if (!file) throw new Error("Unable to find or create file");
    if (offset + bytes.length > file.length) throw new Error("Too much data for file size");
    if (file.subarray(offset, offset + bytes.length).some((byte) => byte !== 255)) {
      throw new Error("File already written with different data");
    }
    bytes.copy(file, offset);
    writes++;
    return true;
  },
  read: (name, offset = 0, length) => flash.get(name)?.toString("latin1", offset, length && offset + length),
  writeJSON: (name, value) => Storage.write(name, JSON.stringify(value)),
  readJSON: (name) => (flash.has(name) ? JSON.parse(Storage.read(name)) : undefined),
  erase: (name) => void flash.delete(name),
  list: (pattern) => [...flash.keys()].filter((name) => pattern.test(name)).reverse(),
  getFree: freeBytes,
  compact() {},
};

let hardware = 2, seed = 1;

function boot() {
  timers = new Map();
  let lastTimer = 0;
  watch = vm.createContext({
    require: (name) => ({ Storage })[name],
    process: { env: { HWVERSION: hardware } },
    Bangle: Object.assign(new EventEmitter(), { setPollInterval: (ms) => (watch.pollMs = ms) }),
    NRF: new EventEmitter(),
    Bluetooth: { println: (text) => print(text + "\r\n") },
    E: Object.assign(new EventEmitter(), {
      CRC32: crc32,
      getBattery: () => 77,
      hwRand: () => (seed = (Math.imul(seed, 1103515245) + 12345) | 0),
      sum: (array) => array.reduce((a, b) => a + b, 0),
      toString: (data) => bytesOf(data).toString("latin1"),
      toUint8Array: (data) => Uint8Array.from(bytesOf(data)),
    }),
    atob,
    btoa,
    getTime: () => (nowMs + clockAheadMs) / 1000,
    load: () => void (wantsLoad = true),
    setInterval: (run, ms) => (timers.set(++lastTimer, { run, ms, dueMs: nowMs + ms }), lastTimer),
    clearInterval(id) {
      if (!timers.delete(id)) throw new Error("Unknown Interval");
    },
  });
  vm.runInContext("var global = this", watch);
  for (const name of Storage.list(/\.boot\.js$/)) vm.runInContext(Storage.read(name), watch);
}

function load() {
  wantsLoad = false;
  watch.E.emit("kill");
  boot();
}

function reach(ms) {
  for (;;) {
    const timer = [...timers.values()].sort((a, b) => a.dueMs - b.dueMs)[0];
    if (!timer || timer.dueMs > ms) break;
    nowMs = timer.dueMs;
    timer.dueMs += timer.ms;
    timer.run();
  }
  nowMs = Math.max(nowMs, ms);
}

function runLine() {
  try {
    const result = vm.runInContext(input, watch);
    if (echo) print(`${input}\r\n=${result}\r\n>`);
  } catch (error) {
    print(`Uncaught ${error}\r\n>`);
  }
  [input, echo] = ["", true];
  if (wantsLoad) load();
}

const requests = {
  type(text) {
    for (const character of text) {
      if (character === "\x03") input = "";
      else if (character === "\x10" && !input) echo = false;
      else if (character === "\n") runLine();
      else input += character;
    }
  },
  feel(readings) {
    for (const [ms, x, y, z] of readings) {
      reach(ms);
      if (watch.pollMs === 80) watch.Bangle.emit("accel", { x, y, z });
    }
  },
  link(isUp) {
    isConnected = isUp;
    watch.NRF.emit(isUp ? "connect" : "disconnect");
  },
  reach,
  load,
  crash: boot,
  setClock: (ms) => void (clockAheadMs = ms - nowMs),
  setFlash: (bytes) => void (flashBytes = bytes),
  setHardware: (version) => void ((hardware = version), boot()),
  damage: (name, offset) => void (flash.get(name)[offset] ^= 1),
  files: () => Object.fromEntries([...flash].map(([name, file]) => [name, file.length])),
  read: Storage.read,
  writes: () => writes,
};

boot();
require("readline").createInterface({ input: process.stdin }).on("line", (line) => {
  const [name, ...values] = JSON.parse(line);
  const result = requests[name](...values) ?? null;
  console.log(JSON.stringify({ result, printed }));
  printed = [];
});

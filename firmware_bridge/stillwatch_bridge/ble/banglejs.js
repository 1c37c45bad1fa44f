// Stillwatch on a Bangle.js 2. It runs as boot code, so it starts afresh whenever an app loads.
//
// Readings are gathered into batches, which wait in one queue until the gateway acknowledges
// them: the newest in RAM, and the older ones in flash. A place in the queue is a number, from
// which the file and the slot in it follow.
//
// A line:   #SW1, then the line's number, the era, its age in s, the time in ms, the battery in %,
//           a batch in base64, and the CRC-32 of those six.
// A batch:  uint32 era, uint32 number, float64 time of the first sample in ms, uint16 count,
//           then for each sample uint8 ticks since the first, and int16 x, y, z. Little-endian.
// An era is a stretch in which the watch's clock did not jump. Batches count from 0 within it.
//
// Espruino does not hoist declarations, and a comment must have its line to itself.
(function () {
  var Storage = require("Storage");
  var STATE_FILE = "stillwatch.json";
  var QUEUE_FILES = /^stillwatch\.q\d+$/;
  var POLL_MS = 80;
  var TICK_MS = 8;
  var COUNTS_PER_G = 4096;
  // With this many, a line fits the watch's transmit buffer, and printing it never blocks.
  var BATCH_SAMPLES = 18;
  var HEADER_BYTES = 18;
  var SAMPLE_BYTES = 7;
  var BATCH_BYTES = HEADER_BYTES + BATCH_SAMPLES * SAMPLE_BYTES;
  // A slot ends with its batch's CRC-32, which exposes a write that a flat battery cut short.
  var SLOT_BYTES = BATCH_BYTES + 4;
  var FILE_MARK = "SW1q";
  var FILE_SLOTS = 256;
  var FILE_BYTES = FILE_MARK.length + FILE_SLOTS * SLOT_BYTES;
  // Twelve hours, in 4.6 of the flash's 8 MB.
  var MAX_FILES = 120;
  var SPARE_FLASH_BYTES = 200000;
  // In range, batches are acknowledged before they leave RAM, which spares the flash.
  var RAM_BATCHES = 8;
  var MAX_UNACKNOWLEDGED = 32;
  var SEND_EVERY_MS = 125;
  var LONGEST_PAUSE_MS = 10000;
  var RETRY_FLASH_MS = 600000;

  var era, eraMs, number, lastMs;
  var batch, view, count = 0, firstMs, lastTick;
  // Places from head up to tail are in flash. Those in ram follow on from tail.
  var head = 0, tail = 0, ram = [], files = [], flashFailedMs;
  var next, lineNumber, sent = [], sender;

  function nowMs() {
    return getTime() * 1000;
  }

  function fileOf(place) {
    return Math.floor(place / FILE_SLOTS);
  }

  function nameOf(file) {
    return "stillwatch.q" + file;
  }

  function offsetOf(place) {
    return FILE_MARK.length + (place % FILE_SLOTS) * SLOT_BYTES;
  }

  function crcOf(slot) {
    return E.CRC32(new Uint8Array(slot.buffer, 0, BATCH_BYTES)) >>> 0;
  }

  function readSlot(place) {
    var text = Storage.read(nameOf(fileOf(place)), offsetOf(place), SLOT_BYTES);
    return text ? new Uint8Array(E.toUint8Array(text)) : undefined;
  }

  function isBlank(place) {
    var slot = readSlot(place);
    return !slot || E.sum(slot) === 255 * SLOT_BYTES;
  }

  function batchAt(place) {
    if (place >= tail) return ram[place - tail];
    var slot = readSlot(place);
    if (slot && new DataView(slot.buffer).getUint32(BATCH_BYTES, true) === crcOf(slot)) return slot;
  }

  function makeFile(file) {
    if (files.length >= MAX_FILES) return false;
    // Looking for room stalls the watch, so after a failure it is not tried for a while.
    if (flashFailedMs !== undefined && Math.abs(nowMs() - flashFailedMs) < RETRY_FLASH_MS) {
      return false;
    }
    flashFailedMs = nowMs();
    if (Storage.getFree() < FILE_BYTES + SPARE_FLASH_BYTES) Storage.compact();
    if (Storage.getFree() < FILE_BYTES + SPARE_FLASH_BYTES) return false;
    Storage.write(nameOf(file), FILE_MARK, 0, FILE_BYTES);
    files.push(file);
    flashFailedMs = undefined;
    return true;
  }

  // Moves the oldest batch in RAM to flash. Returns false if there is no room.
  function spill() {
    var file = fileOf(tail);
    try {
      if (files[files.length - 1] !== file && !makeFile(file)) return false;
      Storage.write(nameOf(file), ram[0], offsetOf(tail), FILE_BYTES);
    } catch (error) {
      return false;
    }
    ram.shift();
    tail++;
    return true;
  }

  function closeBatch() {
    if (!count) return;
    view.setUint32(0, era, true);
    view.setUint32(4, number++, true);
    view.setFloat64(8, firstMs, true);
    view.setUint16(16, count, true);
    view.setUint32(BATCH_BYTES, crcOf(batch), true);
    count = 0;
    if (ram.length >= RAM_BATCHES) spill();
    // With the flash full it is the new batch that goes. The gateway sees its number missing.
    if (ram.length < RAM_BATCHES) ram.push(batch);
  }

  function continuesEra(ms) {
    return lastMs !== undefined && ms >= lastMs && ms - lastMs <= LONGEST_PAUSE_MS;
  }

  // Returns the time, having begun a new era if the clock may have jumped.
  function checkedMs() {
    var ms = nowMs();
    if (!continuesEra(ms)) {
      closeBatch();
      // Random, so that the gateway cannot mistake it for one from before a wiping of the flash.
      era = E.hwRand() & 0x3fffffff;
      eraMs = ms;
      number = 0;
    }
    lastMs = ms;
    return ms;
  }

  function onReading(reading) {
    var ms = checkedMs();
    var tick = count ? Math.round((ms - firstMs) / TICK_MS) : 0;
    if (count && tick <= lastTick) return;
    if (tick > 255) closeBatch();
    if (!count) {
      batch = new Uint8Array(SLOT_BYTES);
      view = new DataView(batch.buffer);
      firstMs = ms;
      tick = 0;
    }
    var at = HEADER_BYTES + count * SAMPLE_BYTES;
    view.setUint8(at, tick);
    view.setInt16(at + 1, Math.round(reading.x * COUNTS_PER_G), true);
    view.setInt16(at + 3, Math.round(reading.y * COUNTS_PER_G), true);
    view.setInt16(at + 5, Math.round(reading.z * COUNTS_PER_G), true);
    lastTick = tick;
    if (++count === BATCH_SAMPLES) closeBatch();
  }

  function sendNext() {
    if (sent.length >= MAX_UNACKNOWLEDGED || next >= tail + ram.length) return;
    var place = next++;
    var slot = batchAt(place);
    if (!slot) return;
    var header = new DataView(slot.buffer);
    sent.push({ place: place, era: header.getUint32(0, true), number: header.getUint32(4, true) });
    var ms = checkedMs();
    var ageS = Math.floor((ms - eraMs) / 1000);
    var text = btoa(E.toString(new Uint8Array(slot.buffer, 0, BATCH_BYTES)));
    var body = [lineNumber++, era, ageS, ms.toFixed(0), E.getBattery(), text].join(" ");
    Bluetooth.println("#SW1 " + body + " " + (E.CRC32(body) >>> 0));
  }

  function stopSending() {
    if (sender !== undefined) clearInterval(sender);
    sender = undefined;
    sent = [];
  }

  function start() {
    stopSending();
    next = head;
    lineNumber = 0;
    sender = setInterval(sendNext, SEND_EVERY_MS);
  }

  function freeBefore(place) {
    head = place;
    while (files.length && (head >= tail || files[0] < fileOf(head))) {
      Storage.erase(nameOf(files.shift()));
      flashFailedMs = undefined;
    }
    if (head > tail) {
      ram.splice(0, head - tail);
      tail = head;
    }
  }

  // The gateway has stored this batch, and all that were sent before it.
  function ack(ackedEra, ackedNumber) {
    for (var i = 0; i < sent.length; i++) {
      if (sent[i].era === ackedEra && sent[i].number === ackedNumber) {
        freeBefore(sent[i].place + 1);
        sent.splice(0, i + 1);
        return;
      }
    }
  }

  function onKill() {
    closeBatch();
    while (ram.length && spill()) {}
    var state = { era: era, eraMs: eraMs, number: number, ms: lastMs, head: head, tail: tail };
    Storage.writeJSON(STATE_FILE, state);
  }

  function remove() {
    stopSending();
    Bangle.removeListener("accel", onReading);
    E.removeListener("kill", onKill);
    Storage.list(/^stillwatch\./).forEach(function (name) {
      Storage.erase(name);
    });
  }

  function findQueue(saved) {
    files = Storage.list(QUEUE_FILES).map(function (name) {
      return parseInt(name.substr("stillwatch.q".length), 10);
    });
    files.sort(function (a, b) {
      return a - b;
    });
    if (!files.length) return;
    var oldest = files[0] * FILE_SLOTS;
    var end = (files[files.length - 1] + 1) * FILE_SLOTS;
    if (saved.head >= oldest && saved.tail <= end) {
      head = saved.head;
      tail = saved.tail;
      return;
    }
    // After a crash, only the files can tell.
    head = oldest;
    tail = end;
    while (tail > head && isBlank(tail - 1)) tail--;
    while (head < tail && isBlank(head)) head++;
    freeBefore(head);
  }

  var saved = Storage.readJSON(STATE_FILE, true) || {};
  // What was saved holds only until the queue next changes, and must not outlive a crash.
  Storage.erase(STATE_FILE);
  era = saved.era;
  eraMs = saved.eraMs;
  number = saved.number;
  lastMs = saved.ms;
  findQueue(saved);
  // Setting the interval also turns off the power saving that would slow a still wrist's readings.
  Bangle.setPollInterval(POLL_MS);
  Bangle.on("accel", onReading);
  NRF.on("disconnect", stopSending);
  E.on("kill", onKill);
  global.Stillwatch = { start: start, ack: ack, remove: remove };
  // A link outlives the loading of an app, and the gateway must then ask again.
  Bluetooth.println("#SW1 ready");
})();

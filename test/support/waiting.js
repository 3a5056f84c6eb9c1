const { setImmediate: nextTurn, setTimeout: pause } = require('node:timers/promises');

/** A promise that the test settles when it chooses. */
function gate() {
  const handle = {};
  handle.promise = new Promise((open, fail) => Object.assign(handle, { open, fail }));
  return handle;
}

/** Lets everything that needs no timer or socket run to its end. */
async function settle() {
  for (let turn = 0; turn < 5; turn++) await nextTurn();
}

/** Polls until `condition` answers something truthy, for what a real server does in its own time. */
async function until(condition, { attempts = 2000 } = {}) {
  for (let attempt = 0; attempt < attempts; attempt++) {
    const answer = await condition();
    if (answer) return answer;
    await pause(10);
  }
  throw new Error(`Never came true: ${condition}`);
}

module.exports = { gate, settle, until };

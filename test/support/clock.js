/** Puts `Date.now()` under the test's control, and leaves timers and sockets real. */
function fakeClock(start = Date.now()) {
  let now = start;
  const spy = jest.spyOn(Date, 'now').mockImplementation(() => now);
  return { advance: (seconds) => void (now += Math.round(seconds * 1000)), restore: () => spy.mockRestore() };
}

module.exports = { fakeClock };

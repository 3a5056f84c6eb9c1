// Back and Forward show the browser's old copy of a page, whatever its headers say, so ask for a new one.
addEventListener('pageshow', ({ persisted }) => {
  if (!persisted && performance.getEntriesByType('navigation')[0]?.type !== 'back_forward') return;
  document.documentElement.style.visibility = 'hidden';
  // This makes the reload a GET, also where the page was the answer to a form.
  history.replaceState(history.state, '', location.href);
  location.reload();
});

// A reload empties the form, so text that hasn't been sent is kept with the page's entry in the history.
addEventListener('input', ({ target }) => {
  const typed = [...new FormData(target.form)].filter(([name]) => name !== '_csrf');
  history.replaceState(typed, '');
});
addEventListener('submit', () => history.replaceState(null, ''));
addEventListener('DOMContentLoaded', () => {
  const fields = document.querySelector('main form')?.elements ?? {};
  for (const [name, value] of history.state ?? []) if (fields[name]) fields[name].value = value;
});

// Draws the page. Stored text only ever goes in as text.
const $ = (id) => document.getElementById(id);

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const badge = (status) => element('span', { className: `badge ${status}` }, status);
const state = (committed) => badge(committed ? 'committed' : 'tentative');
const button = (text, ariaLabel, onclick, disabled = false) =>
  element('button', { ariaLabel, onclick, disabled }, text);
const row = (...cells) =>
  element('tr', {}, ...cells.map((cell) => element('td', {}, ...[cell].flat())));

/** Keeps the keyboard's place. */
function fill(id, rows) {
  const buttons = () => [...$(id).querySelectorAll('button')];
  const focused = buttons().indexOf(document.activeElement);
  $(id).replaceChildren(...rows);
  buttons()[focused]?.focus();
}

function keepConnected({ db, address, store }) {
  let connection;
  const show = () => {
    $('link').textContent = connection?.connected ? 'Connected' : 'Offline';
    $('link').className = `badge ${connection?.connected ? 'committed' : 'offline'}`;
  };
  const update = () => {
    $('offline').checked = localStorage.getItem(`${store} offline`) === 'true';
    const isWanted = navigator.onLine && !$('offline').checked;
    if (isWanted) connection ??= db.connect(address, { onEvent: show });
    else {
      connection?.close();
      connection = undefined;
    }
    show();
  };
  $('offline').onchange = () => {
    localStorage.setItem(`${store} offline`, $('offline').checked);
    update();
  };
  for (const event of ['online', 'offline', 'storage']) addEventListener(event, update);
  update();
}

async function start() {
  const shop = await import('/shop.js');
  const { followJournal, record } = await import('/journal.js');
  $('device').textContent = shop.db.name;
  keepConnected(shop);

  const stockRow = ({ item, left, committed }) =>
    row(item, `${left} left`, state(committed), [
      button('Hire', `Hire ${item}`, () => record(`Hire: ${item}`, shop.hire(item)), left < 1),
      button('Return', `Return ${item}`, () => record(`Return: ${item}`, shop.giveBack(item))),
    ]);

  const lessonRow = (time, booking) => {
    if (booking === undefined) {
      const book = () => {
        const guest = $('guest').value.trim() || 'A guest';
        record(`Lesson at ${time} for ${guest}`, shop.book(time, guest));
      };
      return row(
        time,
        element('span', { className: 'quiet' }, 'Free'),
        '',
        button('Book', `Book ${time}`, book),
      );
    }
    const cancel = () => record(`Cancel the lesson at ${time}`, shop.cancel(booking.id));
    return row(
      time,
      booking.value.guest,
      state(booking.committed),
      button('Cancel', `Cancel ${time}`, cancel),
    );
  };

  const journalRow = ({ text, status, reason }) =>
    element(
      'li',
      {},
      element('span', {}, text),
      badge(status),
      ...(reason ? [element('small', {}, reason)] : []),
    );

  shop.bookings.live({ index: 'time' }).subscribe(({ page }) => {
    const at = (time) => page?.items.find(({ value }) => value.time === time);
    fill(
      'lessons',
      shop.times.map((time) => lessonRow(time, at(time))),
    );
  });
  await followJournal((entries) => fill('journal', entries.map(journalRow)));
  await shop.followStock((rows) => fill('stock', rows.map(stockRow)));
}

navigator.serviceWorker?.register('/offline.js');
start().catch((error) => {
  $('problem').textContent = error.message;
});

// A service worker, so that the page itself loads with no network. The data needs none of this.
const files = ['/', '/style.css', '/app.js', '/shop.js', '/journal.js', '/quorate.js'];

addEventListener('install', (event) =>
  event.waitUntil(caches.open('shop').then((cache) => cache.addAll(files))),
);

addEventListener('fetch', (event) => {
  if (!files.includes(new URL(event.request.url).pathname)) return;
  event.respondWith(fetch(event.request).catch(() => caches.match(event.request)));
});

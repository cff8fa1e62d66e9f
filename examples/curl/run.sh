#!/usr/bin/env bash
# Stock and bookings with curl: a desk and a van work apart, both sell one seat, and meet.
# Needs curl, and a built clone (`npm install`). It uses loopback and a temporary folder.
set -euo pipefail

launcher="$(cd "$(dirname "$0")/../.." && pwd)/dist/cli/launcher.cjs"
work="$(mktemp -d)"
servers=()
trap 'kill ${servers[@]+"${servers[@]}"} 2>/dev/null || true; wait; rm -rf "$work"' EXIT

quorate() { node "$launcher" -C "$work/$1" "${@:2}"; }
say() { printf '\n# %s\n' "$*"; }
# Picks a text field out of a line of JSON. With jq, write `jq -r .id`.
field() { sed -n "s/.*\"$1\":\"\([^\"]*\)\".*/\1/p"; }

# Starts `quorate serve` on a free port, and leaves its HOST:PORT in $host.
serve() {
  node "$launcher" -C "$work/$1" serve --listen 127.0.0.1:0 >"$work/$1.out" 2>"$work/$1.log" &
  servers+=($!)
  for _ in $(seq 300); do
    [ -s "$work/$1.out" ] && host="$(field address <"$work/$1.out" | cut -d/ -f3)" && return
    sleep 0.1
  done
  cat "$work/$1.log" >&2
  exit 1
}

# desk PATH [CURL OPTIONS], and the same for van. The answer is printed with its status code.
call() {
  curl -sS --noproxy '*' -H "Authorization: Bearer $2" -w '%{stderr}  -> %{http_code}\n' "http://$1$3" "${@:4}"
}
desk() { call "$desk_host" "$desk_token" "$@"; }
van() { call "$van_host" "$van_token" "$@"; }
meet() { quorate van sync "$desk_host" >/dev/null; }

quorate desk init --name desk >/dev/null
serve desk
desk_host="$host"
quorate van join "$(quorate desk invite)" "$desk_host" --name van >/dev/null
serve van
van_host="$host"
desk_token="$(quorate desk token)"
van_token="$(quorate van token)"
meet

say 'The desk stocks ten rolls of gauze. That is tentative until the van has heard of it.'
desk /v1/keys/stock/gauze -X PUT -d 10
meet
van '/v1/keys/stock/gauze?view=committed'
slot="$(desk /v1/status 2>/dev/null | sed 's/.*"slot":\([0-9]*\).*/\1/')"

say 'Apart, each books seat 12A if it is free, and takes gauze if there is enough.'
ada="$(desk /v1/keys/seat/12A -X PUT -H 'If-None-Match: *' -d '{"guest":"Ada"}' 2>/dev/null | field id)"
bo="$(van /v1/keys/seat/12A -X PUT -H 'If-None-Match: *' -d '{"guest":"Bo"}' 2>/dev/null | field id)"
desk /v1/tx -H 'Idempotency-Key: order-1' -d '{"then":[{"add":"stock/gauze","by":-3,"min":0}]}'
van /v1/tx -H 'Idempotency-Key: order-2' -d '{"then":[{"add":"stock/gauze","by":-4,"min":0}]}'

say 'Each sees its own writes, marked as not committed.'
desk /v1/keys
van /v1/keys

say 'They meet. One booking commits, and the other is rejected with the reason.'
meet
desk "/v1/receipts/$ada?wait=10"
van "/v1/receipts/$bo?wait=10"

say 'Both orders fit. Sending one again changes nothing.'
van /v1/tx -H 'Idempotency-Key: order-2' -d '{"then":[{"add":"stock/gauze","by":-4,"min":0}]}'
van '/v1/keys?view=committed'

say 'An edit with If-Match applies only to the value that was read, so its repeat fails.'
etag="$(van /v1/keys/seat/12A -I 2>/dev/null | sed -n 's/^etag: \(".*"\).*/\1/p')"
van /v1/keys/seat/12A -X PATCH -H "If-Match: $etag" -d '{"meal":"soup"}'
van /v1/keys/seat/12A -X PATCH -H "If-Match: $etag" -d '{"meal":"fish"}'
meet

say 'What became of the seats since the gauze was stocked, as server-sent events.'
desk "/v1/changes?prefix=seat/&since=$slot" -N --max-time 1 2>/dev/null || true

#!/bin/sh
# Makes docs/page.png again: the live page of the first incident in the synthetic docs/sample.log.
# Usage: docs/page.sh [ODDWATCH]    Needs chromium, and Python with Pillow.
set -eu
oddwatch=$(realpath "${1:-target/release/oddwatch}")
docs=$(realpath "$(dirname "$0")")
work=$(mktemp -d)
cd "$work"

echo 'me:example' >login
# From a pipe that stays open, the last bucket is not followed by empty ones.
mkfifo shop
"$oddwatch" run shop --key file --bucket 1m --emit alerts --listen 127.0.0.1:0 \
  --listen-credentials login >alerts.jsonl 2>messages &
trap 'kill $!; rm -r "$work"' EXIT
exec 3>shop
sed '/^2026-01-05 10:09/,$d' "$docs/sample.log" >&3
until [ -s alerts.jsonl ]; do sleep 1; done
address=$(sed -n 's|.*listening on http://||p' messages)
incident=$(sed -n '1s/.*"incident":\([0-9]*\).*/\1/p' alerts.jsonl)

"$docs/screenshot.sh" "http://me:example@$address/incident?id=$incident" 840 "$docs/page.png"

#!/bin/sh
# Saves the top of a web page as a small PNG, 1120 pixels wide.
# Usage: docs/screenshot.sh URL HEIGHT FILE.png    Needs chromium, and Python with Pillow.
set -eu
url=$1 height=$2 picture=$3
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT

# Chromium has no sandbox for root.
sandbox=$([ "$(id -u)" != 0 ] || echo --no-sandbox)
chromium --headless ${sandbox:+"$sandbox"} --disable-background-networking --user-data-dir="$work/profile" \
  --hide-scrollbars --disable-lcd-text --window-size=1120,1400 \
  --screenshot="$work/full.png" "$url" 2>"$work/chromium.log" ||
  { cat "$work/chromium.log" >&2; exit 1; }
python3 -c 'import sys; from PIL import Image
picture = Image.open(sys.argv[1]).convert("RGB").crop((0, 0, 1120, int(sys.argv[2])))
picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=4).save(sys.argv[3], optimize=True)
' "$work/full.png" "$height" "$picture"

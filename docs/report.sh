#!/bin/sh
# Makes docs/report.png again, from four weeks of synthetic metrics with four planted incidents.
# Usage: docs/report.sh [ODDWATCH]    Needs awk, chromium, and Python with Pillow.
set -eu
oddwatch=$(realpath "${1:-target/release/oddwatch}")
docs=$(realpath "$(dirname "$0")")
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
cd "$work"

awk '
  # Park and Miller, so that every awk gives the same numbers.
  function uniform() { seed = seed * 16807 % 2147483647; return seed / 2147483647 }
  function normal() { return sqrt(-2 * log(uniform())) * cos(6.283185 * uniform()) }
  function during(name, from, hours) { return host == name && day >= from && day < from + hours / 24 }
  BEGIN {
    seed = 7
    split("api-1 api-2 db-1", hosts)
    print "time,host,requests,p99_ms,errors,cpu"
    for (step = 0; step < 28 * 288; step++) for (h = 1; h <= 3; h++) {
      host = hosts[h]; day = step / 288
      load = 1 - 0.3 * cos(6.283185 * day) + 0.04 * normal()
      requests = 1200 * load; p99 = 38 + 12 * load + 3 * normal()
      errors = 6 * load + 1.5 * normal(); cpu = 42 * load + 2.5 * normal()
      if (during("api-2", 5.6, 2.5)) { p99 += 50 + 8 * normal(); errors += 20 + 4 * normal() }
      if (during("db-1", 12.1, 5)) { cpu += 55; p99 += 25 }
      if (during("api-1", 18.5, 1)) { requests *= 0.05; cpu *= 0.3; errors += 14 }
      if (during("api-2", 24.8, 3)) errors += 22 + 4 * normal()
      if (errors < 0) errors = 0
      printf "%d,%s,%d,%.1f,%d,%.1f\n", 1767571200 + 300 * step, host, requests, p99, errors, cpu
    }
  }' >synthetic-metrics.csv

"$oddwatch" backtest synthetic-metrics.csv --key host --budget 1/week --report report.html
"$docs/screenshot.sh" "file://$work/report.html" 1098 "$docs/report.png"

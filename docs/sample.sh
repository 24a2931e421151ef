#!/bin/sh
# Prints docs/sample.log: seven synthetic hours of a shop's log, with three planted incidents.
exec awk '
  # Park and Miller, so that every awk gives the same numbers.
  function uniform() { seed = seed * 16807 % 2147483647; return seed / 2147483647 }
  function below(bound) { return int(bound * uniform()) }
  function during(from, minutes) { return minute >= from && minute < from + minutes }
  function say(text) { lines[count++] = text }
  function request(level, words, path, status, client) {
    return sprintf("%s %s path=%s status=%d client=%s took=%dms", level, words, path, status, client, 25 + below(20))
  }
  function visitor() { return "192.0.2." (1 + below(200)) }
  BEGIN {
    seed = 7
    split("/ /api/items /api/items /api/search /api/checkout", paths)
    for (minute = 6 * 60; minute < 13 * 60; minute++) {
      count = 0
      if (!during(12 * 60, 25)) say("INFO ledger flushed to storage")
      for (left = 3 + below(4); left > 0; left--)
        say(request("INFO", "served", paths[1 + below(5)], 200, visitor()))
      if (during(10 * 60, 8)) for (left = 4; left > 0; left--)
        say(request("ERROR", "payment gateway timed out", "/api/checkout", 502, visitor()) \
          "\njava.net.SocketTimeoutException: Read timed out\n\tat com.shop.Gateway.charge(Gateway.java:88)")
      if (during(11 * 60, 5)) for (left = 30; left > 0; left--)
        say(request("INFO", "served", "/api/search", 200, "198.51.100.9"))
      for (at = 0; at < count; at++)
        printf "2026-01-05 %02d:%02d:%02d %s\n", minute / 60, minute % 60, 60 * at / count, lines[at]
    }
  }'

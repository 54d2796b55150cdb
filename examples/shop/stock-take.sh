#!/bin/sh
# An existing script. The one line that reports progress is all that was added for the waiter.
for shelf in $(seq 1 25); do
  echo "PROGRESS $shelf/25 Counting shelf $shelf" >&2
  echo "Shelf $shelf: $((shelf * 37 % 90 + 10)) items"
  sleep 0.2
done

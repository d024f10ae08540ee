#!/usr/bin/env bash
# feed.sh CONFIG: publishes the demo recording a slice at a time, so that the dashboards show it unfold.
# The slices still to be sent are kept in the working directory, so a restart goes on where it stopped.
set -euo pipefail
shopt -s nullglob
days=${FEED_DAYS:-7}
pause_s=${FEED_PAUSE_SECONDS:-5}

if [ ! -e header ]; then
  eitestd demo --save recording.csv
  tail -n +2 recording.csv | split -d -a 4 -l $((days * 24 * 60)) - slice-
  head -n 1 recording.csv >header
  rm recording.csv
fi
for slice in slice-*; do
  cat header "$slice" | eitestd publish --config "$1" -
  rm "$slice"
  sleep "$pause_s"
done
echo "The whole recording is published."

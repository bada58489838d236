#!/usr/bin/env bash
# Looks at the web page in headless Chromium: healthy, stalled, and with its replica gone.
# Needs chromium, and Python with playwright. With a FOLDER, it saves screenshots there.
#
#   tests/external/page.sh [FOLDER]
set -euo pipefail
# shellcheck source=tests/cluster.sh
source "$(dirname "$0")/../cluster.sh"

init sf ny ldn
LOCKSTEP_SIMULATED_DELAY=100ms start sf ny ldn
"$lockstep" demo --on "${endpoints[sf]},${endpoints[ny]},${endpoints[ldn]}" >/dev/null
at ldn open bob --currency USD >/dev/null
at ny atomic "freeze bob --debits" "ceiling bob 500" "tag bob note=<b>bold</b>" --tag case=7 >/dev/null
at ny withdraw bob 5 2>/dev/null && exit 1
LOCKSTEP_ENDPOINT=${endpoints[sf]} python3 "$(dirname "$0")/page.py" \
    "$lockstep" "$(web sf)/" "${processes[sf]}" "${processes[ldn]}" "${1:-$work}"

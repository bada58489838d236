#!/usr/bin/env bash
# Clicks through the console in headless Chromium, on data with hostile names and memos.
# Needs chromium, and Python with playwright. With a FOLDER, it saves screenshots there.
#
#   tests/external/console.sh [FOLDER]
set -euo pipefail
# shellcheck source=tests/cluster.sh
source "$(dirname "$0")/../cluster.sh"

init sf ny
# The delay lets two updates race.
LOCKSTEP_SIMULATED_DELAY=15ms start sf ny
python3 "$(dirname "$0")/console.py" "$lockstep" "${endpoints[sf]}" "${endpoints[ny]}" "$(web sf)/" "${processes[ny]}" "${1:-$work}"

#!/usr/bin/env bash
# Checks in headless Chromium that a page of another origin can neither submit nor read.
# Needs chromium, and Python with playwright.
set -euo pipefail
# shellcheck source=tests/cluster.sh
source "$(dirname "$0")/../cluster.sh"

init sf
start sf
at sf open alice --currency USD >/dev/null
python3 "$(dirname "$0")/origins.py" "${endpoints[sf]}"
diff <(echo "0.00 USD") <(at sf balance alice)
echo "a page of another origin can neither submit nor read"

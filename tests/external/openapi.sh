#!/usr/bin/env bash
# Tests the JSON API against its own description with schemathesis, and makes a payment with a client that is
# generated from that description. Needs curl, and the packages in .ci/requirements.txt.
#
#   tests/external/openapi.sh [EXAMPLES_FOR_EACH_ROUTE]
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=tests/cluster.sh
source "$here/../cluster.sh"

init sf
start sf
at sf open alice --currency USD >/dev/null
url=http://${endpoints[sf]}
export NO_PROXY='*' no_proxy='*'
curl --silent --fail "$url/openapi.json" >"$work/openapi.json"
CLUSTER=$(curl --silent --head "$url/v1/calendar" | sed -n 's/^lockstep-cluster: \(.*\)\r$/\1/p')
export CLUSTER

openapi-python-client generate --path "$work/openapi.json" --meta none --output-path "$work/generated" &>"$work/generator.log"
PYTHONPATH=$work python3 "$here/generated_client.py" "$url"
diff <(echo "7.50 USD") <(at sf balance shop)

fuzz() {
    (cd "$work" && PYTHONPATH=$here SCHEMATHESIS_HOOKS=openapi_hooks schemathesis --config-file "$here/schemathesis.toml" \
        run --url "$url" --max-examples "${examples:-25}" "$@")
}
examples=${1:-}
fuzz "$work/openapi.json"

# The negative control: a description that says something else must be caught.
sed 's/"closedThrough"/"closedSince"/' "$work/openapi.json" >"$work/wrong.json"
fuzz "$work/wrong.json" --include-path /v1/calendar --phases coverage >"$work/control.log" && exit 1
grep "violates schema" "$work/control.log" || { cat "$work/control.log" && exit 1; }
echo "the API keeps to its description, and a generated client has paid"

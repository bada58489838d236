#!/usr/bin/env bash
# Imports a file and reads the metrics through nginx. By default, nginx limits all the requests of a
# stream together to a mebibyte. Needs nginx, curl and jq.
set -euo pipefail
cd "$(dirname "$0")/../.."
source tests/cluster.sh

readonly rows=100000
init sf
endpoints[proxy]=${endpoints[sf]%:*}:19100
start sf
at sf open a --currency USD >/dev/null
cat >"$work/nginx.conf" <<END
daemon off;
master_process off;
pid nginx.pid;
events {}
http {
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
    server { listen ${endpoints[proxy]} http2; location / { grpc_pass grpc://${endpoints[sf]}; } }
    server { listen $(web proxy | cut -d / -f 3); location / { proxy_pass $(web sf); } }
}
END
nginx -p "$work" -c nginx.conf -e "$work/nginx.log" &
processes[proxy]=$!

awk -v rows=$rows 'BEGIN {
    print "kind,account,amount,memo"
    for (row = 0; row < rows; row++) printf "deposit,a,1,%0" (row < 5000 ? 500 : 1) "d.\n", row
}' >"$work/rows.csv"
at proxy import --json "$work/rows.csv" | jq --exit-status ".applied == $rows and .repeated == 0"
grep -q "too large" "$work/nginx.log"
diff <(echo "$rows.00 USD") <(at proxy balance a)
curl --silent --fail --noproxy '*' --header "Host: ledger.example.com" "$(web proxy)/metrics" | grep "^lockstep_ready 1"
echo "an import gets through a proxy that limits its stream"

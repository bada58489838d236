# shellcheck shell=bash
# Sourced after cluster.sh. It runs SeaweedFS's S3 server, and sets the AWS variables for it. Run it in a
# network namespace of its own: the server takes fixed ports, and nothing can then reach another host.

# Starts the server at an address, with the bucket `bank`. A second start finds the same objects.
# shellcheck disable=SC2034,SC2154  # $work and $processes belong to cluster.sh.
start_s3() {
    export AWS_ACCESS_KEY_ID=tester AWS_SECRET_ACCESS_KEY=not-a-secret AWS_ENDPOINT_URL=http://$1:8333
    export AWS_EC2_METADATA_DISABLED=true NO_PROXY='*' no_proxy='*'
    mkdir -p "$work/s3"
    (cd "$work/s3" && exec weed server -dir=. -ip="$1" -s3 -master.volumeSizeLimitMB=256 -volume.max=64 \
        -filer.localSocket=filer.sock -s3.localSocket=s3.sock &>>"$work/s3.log") &
    processes["s3"]=$!
    await eval "s3_request bank --head || s3_request bank --request PUT"
    await s3_request bank/probe --request PUT --data ready
}

# Makes a signed request for a bucket or an object. Further arguments go to curl.
s3_request() {
    curl --silent --fail --max-time 10 --aws-sigv4 aws:amz:us-east-1:s3 --user "$AWS_ACCESS_KEY_ID:$AWS_SECRET_ACCESS_KEY" \
        --header "x-amz-content-sha256: UNSIGNED-PAYLOAD" "${@:2}" "$AWS_ENDPOINT_URL/$1"
}

#!/usr/bin/env bash
# Builds the Debian package, and prints its path. Needs dpkg-dev.
#
#   deploy/debian/build.sh [BINARY [FOLDER]]
#
# Without a BINARY it builds the release. The package goes into FOLDER, or else target/.
set -euo pipefail
umask 022

here=$(realpath "$(dirname "$0")")
repository=$here/../..
binary=${1:-$repository/target/release/lockstep}
folder=$(realpath "${2:-$repository/target}")
(($#)) || (cd "$repository" && cargo build --release --locked --package lockstep)

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/debian/lockstep
share=$root/usr/share

put() {
    install -D -m 644 /dev/stdin "$1"
}

install -D --strip "$binary" "$root/usr/bin/lockstep"
install -d -m 750 "$root/etc/lockstep"
install -D -m 644 -t "$root/lib/systemd/system" "$here"/../*.service
put "$share/doc/lockstep/copyright" <"$repository/LICENSE"
install -D -m 644 -t "$share/doc/lockstep" "$repository"/docs/*.{md,svg,png} "$repository/CHANGELOG.md"
install -D -m 644 -t "$share/doc/lockstep/examples" "$here"/../{lockstep.toml,chart/files/*}
"$binary" completions bash | put "$share/bash-completion/completions/lockstep"
"$binary" completions zsh | put "$share/zsh/vendor-completions/_lockstep"
"$binary" completions fish | put "$share/fish/vendor_completions.d/lockstep.fish"
"$binary" man-pages "$share/man/man1"
gzip -9n "$share"/man/man1/*
install -D -t "$root/DEBIAN" "$here"/{postinst,prerm,postrm}

version=$("$binary" --version | cut -d ' ' -f 2)
architecture=$(dpkg --print-architecture)
touch "$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps -O "$root/usr/bin/lockstep" | cut -d = -f 2-)
put "$root/DEBIAN/control" <<END
Package: lockstep
Version: $version
Architecture: $architecture
Maintainer: The Lockstep project <root@localhost>
Section: database
Priority: optional
Installed-Size: $(du -sk "$root" | cut -f 1)
Depends: passwd${libraries:+, $libraries}
Description: replicated ledger in which every site takes writes
 Each replica orders updates by Lamport timestamp, and applies one only when
 every member has it on disk. This package has the daemon and its client.
END

package=$folder/lockstep_${version}_$architecture.deb
dpkg-deb --build --root-owner-group -Zgzip "$root" "$package" >&2
echo "$package"

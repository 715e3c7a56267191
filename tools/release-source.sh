#!/bin/sh
# Usage: release-source.sh [NUMBER]
#
# Prints the folder that holds the source of a release in releases.txt, by default the latest. The first call
# extracts it from this repository's history into bin/releases/. Several calls may run at once.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)

commit=$(awk -v number="${1:-}" '
	/^[0-9]/ && (number == "" || $1 == number) { commit = $2 }
	END { print commit }
' "$root/tools/releases.txt")
if [ -z "$commit" ]; then
	echo "tools/releases.txt lists no release ${1:-}" >&2
	exit 1
fi

cache=$root/bin/releases
if [ -d "$cache/$commit" ]; then
	echo "$cache/$commit"
	exit
fi

if ! git -C "$root" cat-file -e "$commit^{commit}"; then
	echo "The compatibility checks build the release at commit $commit, which git cannot find here." >&2
	echo "They need a clone with its history. In a shallow clone, run: git fetch --unshallow" >&2
	exit 1
fi

# The source is extracted elsewhere and then renamed, so that no caller ever sees half of it.
mkdir -p "$cache"
staging=$(mktemp -d "$cache/staging.XXXXXX")
trap 'rm -rf "$staging"' EXIT
git -C "$root" archive --output "$staging/source.tar" "$commit"
mkdir "$staging/$commit"
tar -x -f "$staging/source.tar" -C "$staging/$commit"
# The rename fails if another call finished first, and then that call's copy is used.
if ! failure=$(mv "$staging/$commit" "$cache/" 2>&1) && [ ! -d "$cache/$commit" ]; then
	echo "$failure" >&2
	exit 1
fi
echo "$cache/$commit"

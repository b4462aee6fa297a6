#!/usr/bin/env bash
# Builds an archive for each OS/ARCH into a folder, with their checksums: dist.sh FOLDER VERSION LDFLAGS OS/ARCH…
set -euo pipefail
cd "$(dirname "$0")/.."
mkdir -p "$1"
out=$(cd "$1" && pwd) version=$2 ldflags=$3
shift 3

staging=$(mktemp -d)
trap 'rm -rf "$staging"' EXIT
archives=()
for platform in "$@"; do
  os=${platform%/*} arch=${platform#*/}
  name=smcp_${version}_${os}_$arch
  mkdir "$staging/$name"
  CGO_ENABLED=0 GOOS=$os GOARCH=$arch go build -trimpath -ldflags "$ldflags" -o "$staging/$name/" ./cmd/smcp
  cp -R LICENSE README.md SECURITY.md docs "$staging/$name/"
  # COPYFILE_DISABLE keeps macOS from adding its own files.
  COPYFILE_DISABLE=1 tar -czf "$out/$name.tar.gz" -C "$staging" "$name"
  archives+=("$name.tar.gz")
done

cd "$out"
if command -v sha256sum >/dev/null; then sha256sum "${archives[@]}"; else shasum -a 256 "${archives[@]}"; fi | tee SHA256SUMS

#!/bin/sh
# Installs the Debian packages that pip cannot provide. Usage: system-packages.sh run|test
set -eu

wanted="libgomp1"
[ "$1" = test ] && wanted="$wanted postgresql chromium chromium-driver"

if ! command -v dpkg-query >/dev/null; then
    echo "Not a Debian system: make sure that you have the equivalents of: $wanted"
    exit 0
fi
missing=""
for package in $wanted; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q "ok installed" || missing="$missing $package"
done
[ -z "$missing" ] && exit 0

elevate=""
[ "$(id -u)" = 0 ] || elevate="sudo"
echo "Installing:$missing"
$elevate apt-get update -qq
# shellcheck disable=SC2086
$elevate env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $missing >/dev/null

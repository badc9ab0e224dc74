#!/bin/sh
# Installs nailgun for the current user. All is in functions, so that a download of
# this script that breaks off runs nothing.
set -eu

usage() {
	cat <<'END'
Usage: install.sh [--prefix DIR] [--from SOURCE] [--nails] [--force]

  --prefix DIR   Install under DIR. Default: ~/.local
  --from SOURCE  A release archive with its checksums.txt beside it, a directory
                 or URL that holds a release, or a git URL to build with Go.
                 Default: build the checkout that this script stands in.
  --nails        Also make a link for each bundled nail.
  --force        Replace files that are not ours.
END
}

die() {
	printf 'install.sh: %s\n' "$@" >&2
	exit 1
}

has() { command -v "$1" >/dev/null 2>&1; }

# fetch PLACE FILE copies a file or a URL.
fetch() {
	case $1 in
	http://* | https://*)
		if has curl; then
			curl --fail --silent --show-error --location --output "$2" "$1" </dev/null
		elif has wget; then
			wget -q -O "$2" "$1" </dev/null
		else
			echo "install.sh: downloading needs curl or wget" >&2
			return 1
		fi
		;;
	*) cp -- "${1#file://}" "$2" ;;
	esac
}

sha256() {
	if has sha256sum; then
		sha256sum
	elif has shasum; then
		shasum -a 256
	else
		die "checking the archive needs sha256sum or shasum"
	fi
}

platform() {
	case $(uname -s) in
	Linux) os=linux ;;
	Darwin) os=darwin ;;
	*) die "there is no release for $(uname -s)" ;;
	esac
	case $(uname -m) in
	x86_64 | amd64) arch=amd64 ;;
	aarch64 | arm64) arch=arm64 ;;
	*) die "there is no release for $(uname -m)" ;;
	esac
	echo "${os}_$arch"
}

# unpack PLACE NAME takes the binary from an archive, if it matches the fetched checksums.
unpack() {
	fetch "$1/$2" "$work/archive" || die "cannot get $1/$2"
	want=$(name=$2 awk '$2 == ENVIRON["name"] { print $1 }' "$work/checksums")
	[ -n "$want" ] || die "checksums.txt does not list $2"
	got=$(sha256 <"$work/archive")
	[ "${got%% *}" = "$want" ] || die "$2 does not match its checksum, so nothing was installed" "hint: download it again"
	tar -xzf "$work/archive" -C "$work" nailgun || die "$2 holds no nailgun"
}

from_archive() {
	place=$(dirname -- "$1")
	fetch "$place/checksums.txt" "$work/checksums" ||
		die "cannot check $1" "hint: put the release's checksums.txt beside it"
	unpack "$place" "${1##*/}"
}

from_release() {
	suffix=_$(platform).tar.gz
	name=$(awk -v end="$suffix" 'substr($2, length($2) - length(end) + 1) == end { print $2; exit }' "$work/checksums")
	[ -n "$name" ] || die "the release in $1 has no archive that ends in $suffix"
	unpack "$1" "$name"
}

is_checkout() { grep -qx 'module nailgun' "$1/go.mod" 2>/dev/null; }

from_checkout() {
	is_checkout "$1" || die "$source is no checkout of nailgun"
	has go || die "building needs Go" "hint: install Go, or install a release with --from"
	(cd -- "$1" && CGO_ENABLED=0 go build -trimpath -buildvcs=auto -ldflags '-s -w' -o "$work/nailgun" .) </dev/null ||
		die "the build failed"
}

from_git() {
	if ! git clone --quiet -- "$1" "$work/checkout" </dev/null; then
		cat "$work/errors" >&2 2>/dev/null || true
		die "$1 is neither a release with a checksums.txt nor a repository that git can clone"
	fi
	from_checkout "$work/checkout"
}

obtain() {
	if [ -z "$source" ]; then
		source=$(dirname -- "$0")
		if [ ! -f "$0" ] || ! is_checkout "$source"; then
			die "this script does not stand in a checkout" "hint: say what to install with --from"
		fi
		from_checkout "$source"
	elif [ "${source%.tar.gz}" != "$source" ]; then
		from_archive "$source"
	elif [ "${source%.git}" = "$source" ] && fetch "${source%/}/checksums.txt" "$work/checksums" 2>"$work/errors"; then
		from_release "${source%/}"
	elif is_checkout "$source"; then
		from_checkout "$source"
	else
		from_git "$source"
	fi
}

main() {
	prefix='' source='' nails=false force=false
	while [ $# -gt 0 ]; do
		case $1 in
		--prefix | --from)
			[ -n "${2-}" ] || die "$1 needs a value"
			option=$1=$2
			shift
			;;
		*) option=$1 ;;
		esac
		shift
		case $option in
		--prefix=?*) prefix=${option#*=} ;;
		--from=?*) source=${option#*=} ;;
		--nails) nails=true ;;
		--force) force=true ;;
		-h | --help) usage && exit ;;
		*) die "cannot make sense of $option" "hint: see install.sh --help" ;;
		esac
	done

	work=$(mktemp -d)
	work=$(cd -- "$work" && pwd)
	trap 'rm -rf "$work"' EXIT
	trap 'exit 1' HUP INT TERM
	obtain
	"$work/nailgun" version >/dev/null ||
		die "that binary does not run here" "hint: is it for $(platform), and may programs run in ${TMPDIR:-/tmp}?"
	"$work/nailgun" install --prefix="$prefix" --nails="$nails" --force="$force"
}

{ main "$@"; }

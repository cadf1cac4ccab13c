# shellcheck shell=bash
# tool PACKAGE@VERSION builds a Go tool once, and prints its path. Tools stay out of go.mod, so that
# users of the library do not inherit them.
tool() {
	local dir package=${1%@*}
	dir=${XDG_CACHE_HOME:-$(dirname "$(go env GOCACHE)")}/sctp-tools/${1##*@}
	[ -x "$dir/${package##*/}" ] || GOBIN=$dir go install "$1" >&2
	echo "$dir/${package##*/}"
}

# Defines what a case may call, and runs the case $0. $PREFIX is empty in a bare pass.

corpus_masks=(-e '')

# mask EXPRESSION: from here on, edit what calls print with sed -E before it is compared.
mask() { corpus_masks+=(-e "$1"); }

# t COMMAND...: make a call, and record its time, output and exit code.
t() {
	local corpus_start corpus_code=0
	[[ $1 == */* ]] || type -t -- "$1" >/dev/null || echo "$1" >>"$OUT/not-found"
	corpus_start=${EPOCHREALTIME/[.,]/}
	$PREFIX "$@" >"$OUT/stdout" 2>"$OUT/stderr" || corpus_code=$?
	echo $((${EPOCHREALTIME/[.,]/} - corpus_start)) >>"$OUT/microseconds"
	{
		printf '$ %s\n' "$*"
		# A mask that sed refuses would hide all output.
		sed -E "${corpus_masks[@]}" "$OUT/stdout" 2>>"$OUT/bad-mask"
		echo '[stderr]'
		sed -E "${corpus_masks[@]}" "$OUT/stderr"
		echo "[exit code $corpus_code]"
	} >>"$OUT/transcript"
	return "$corpus_code"
}

"$BASH" -n "$0" || exit
# shellcheck disable=SC1090 # the case is named at run time
source "$0"
: >"$OUT/finished"

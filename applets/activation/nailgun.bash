# shellcheck shell=bash
_nailgun_links=LINKS_DIRECTORY

# _nailgun_first puts the links back at the front of PATH, and leaves $? alone.
_nailgun_first() {
	local status=$? rest
	if [[ ${PATH-} != "$_nailgun_links" && ${PATH-} != "$_nailgun_links":* ]]; then
		rest=:${PATH-}:
		while [[ $rest == *:"$_nailgun_links":* ]]; do
			rest=${rest/:"$_nailgun_links":/:}
		done
		export PATH=$_nailgun_links${rest%:}
	fi
	return "$status"
}

# _nailgun_trap sets the trap that runs before each command, so that ". venv/bin/activate && black" finds the link too.
# Its arguments are what "trap -p" says of the present one, which goes on working. Passing $_ keeps that variable's value.
# shellcheck disable=SC2317 # eval calls it
_nailgun_trap() {
	# shellcheck disable=SC2016 # it is expanded when the trap runs
	local own='{ _nailgun_first "$_" || : "$_"; }' present=${3-}
	[[ $present == *_nailgun_first* ]] || _nailgun_debug=${present:+$present$'\n'}$own
}

_nailgun_debug=
eval "_nailgun_trap $(trap -p DEBUG)"
# shellcheck disable=SC2064 # the variable holds code
[[ -z $_nailgun_debug ]] || trap "$_nailgun_debug" DEBUG
unset -f _nailgun_trap
unset _nailgun_debug

# Another program may replace that trap later.
# shellcheck disable=SC2128,SC2178 # of an array, the first element will do
[[ ${PROMPT_COMMAND[*]-} == *_nailgun_first* ]] || PROMPT_COMMAND=${PROMPT_COMMAND:+$PROMPT_COMMAND$'\n'}_nailgun_first
_nailgun_first

#compdef nailgun ng fsbroker
# The candidates come from the binary.
_nailgun() {
	local -a found
	found=(${(f)"$(nailgun completion zsh -- "${(@Q)words[1,CURRENT]}" 2>/dev/null)"})
	if (( $#found )); then
		compadd -a found
	elif [[ $CURRENT == 2 && $words[1]:t == ng ]]; then
		_command_names -e
	else
		compset -P '--*='
		_files
	fi
}
if [[ $funcstack[1] == _nailgun ]]; then
	_nailgun "$@"
else
	compdef _nailgun nailgun ng fsbroker
fi

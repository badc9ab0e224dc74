# Completion for nailgun, ng and fsbroker. The candidates come from the binary.
# shellcheck shell=bash
_nailgun() {
	local word
	COMPREPLY=()
	while IFS= read -r word; do
		printf -v word %q "$word"
		COMPREPLY+=("$word")
	done < <(nailgun completion bash -- "${COMP_WORDS[@]:0:COMP_CWORD+1}" 2>/dev/null)
	if [[ ${#COMPREPLY[@]} == 0 && $COMP_CWORD == 1 && ${1##*/} == ng ]]; then
		while IFS= read -r word; do
			COMPREPLY+=("$word")
		done < <(compgen -c -- "$2")
	fi
}
complete -o default -F _nailgun nailgun ng fsbroker

typeset -g _nailgun_links=LINKS_DIRECTORY

# _nailgun_first puts the links back at the front of PATH.
_nailgun_first() {
	emulate -L zsh
	[[ $path[1] == "$_nailgun_links" ]] || path=("$_nailgun_links" "${(@)path:#$_nailgun_links}")
	return 0
}

autoload -Uz add-zsh-hook
add-zsh-hook precmd _nailgun_first
add-zsh-hook preexec _nailgun_first

# This trap runs before each command, even within "a && b", so that ". venv/bin/activate && black" finds the link too.
(( ${+functions[TRAPDEBUG]} )) || TRAPDEBUG() { _nailgun_first }
_nailgun_first

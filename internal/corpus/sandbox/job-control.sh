# apt: tmux
# prefix: fsbroker run --no-hint --rw . --
# A shell on a terminal that was made inside stops a job, continues it, and interrupts it.
echo 'trap "echo resumed" CONT; echo started; while :; do read -r line; done' >job.sh
cat >session.sh <<'SH'
tm() { tmux -S "$PWD/tmux.sock" "$@"; }
expect() {
	for _ in $(seq 300); do
		if tm capture-pane -p | grep -q "$1"; then echo "$1"; return; fi
		sleep .1
	done
	echo "never saw $1"
}
tm new-session -d 'PS1=prompt: bash --norc'
expect prompt:
tm send-keys 'sh job.sh' Enter
expect started
tm send-keys C-z
expect Stopped
tm send-keys fg Enter
expect resumed
tm send-keys C-c
expect '^prompt:$'
tm send-keys 'echo "status $?"' Enter
expect 'status 130'
tm kill-server
rm -f tmux.sock
SH
t sh session.sh

# Completion for nailgun, ng and fsbroker. The candidates come from the binary.
function __nailgun_candidates
    set -l last (commandline -ct)
    nailgun completion fish -- (commandline -opc) "$last" 2>/dev/null | string match -e ''
end
for name in nailgun ng fsbroker
    complete -c $name -e
    complete -c $name -n '__nailgun_candidates >/dev/null' -f -a '(__nailgun_candidates)'
end

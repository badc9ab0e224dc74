set -g _nailgun_links LINKS_DIRECTORY

function _nailgun_first --on-variable PATH --description 'Put the links of nailgun back at the front of PATH'
    test "$PATH[1]" = $_nailgun_links; and return
    set -l others
    for entry in $PATH
        test "$entry" = $_nailgun_links; or set -a others $entry
    end
    set -gx PATH $_nailgun_links $others
end

_nailgun_first

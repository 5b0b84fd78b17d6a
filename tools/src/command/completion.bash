# Bash completion for datacache. It reads the program's --help, and so offers what that build has.

_datacache() {
    local program=${1/#\~\//$HOME/} subcommand=${COMP_WORDS[1]}
    local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]} words

    # Bash splits --io=auto into three words.
    if [[ $current == = ]]; then
        current=
    elif [[ $previous == = ]]; then
        previous=${COMP_WORDS[COMP_CWORD - 2]}
    fi

    if ((COMP_CWORD == 1)) && [[ $current == -* ]]; then
        words='--help --version'
    elif ((COMP_CWORD == 1)) || [[ $subcommand == help ]]; then
        words=$("$program" --help 2>/dev/null | sed -nE '/^Subcommands:/,/^$/s/^  ([a-z]+).*/\1/p')
    elif [[ $current == -* ]]; then
        words=$("$program" help "$subcommand" 2>/dev/null | sed -nE 's/^  (-.,)?(--[a-z-]+).*/\2/p')
    elif [[ $previous =~ ^--[a-z-]+$ ]]; then
        words=$("$program" help "$subcommand" 2>/dev/null |
            sed -nE "s/^  $previous \[?([a-z0-9]+\|[a-z0-9|]+).*/\1/p" | tr '|' ' ')
    fi
    mapfile -t COMPREPLY < <(compgen -W "${words-}" -- "$current")
}

# Where it offers nothing, the shell offers paths.
complete -o default -F _datacache datacache

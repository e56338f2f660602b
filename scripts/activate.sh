# `make setup` copies this to bin/activate of a conda environment, so that one line activates either kind.
# It is for bash and zsh, and `deactivate` undoes it.
if command -v deactivate >/dev/null 2>&1; then deactivate; fi
_ecofem_path=$PATH _ecofem_prompt=${PS1-}
_ecofem_bin=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE:-$0}")" >/dev/null && pwd)
export PATH="$_ecofem_bin:$PATH"
PS1="(ecofem) ${PS1-}"
hash -r 2>/dev/null

deactivate() {
    PATH=$_ecofem_path PS1=$_ecofem_prompt
    unset _ecofem_path _ecofem_prompt _ecofem_bin
    unset -f deactivate
    hash -r 2>/dev/null
}

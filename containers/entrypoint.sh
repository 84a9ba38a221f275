#!/usr/bin/env bash
# The images' entry point. Paths are relative to /data, and RANKS (2 unless set) is the number of MPI ranks.
#
#   no argument             the radiating disc demo
#   CASE.toml [OPTION...]   pml-dolfinx solve
#   SCRIPT.py [ARG...]      a Python script
#   COMMAND [ARG...]        anything else, as it is: `pml-dolfinx doctor`, `bash`
set -e

# Upstream's image starts with real numbers.
if [[ -f /usr/local/bin/dolfinx-complex-mode ]]; then
    source /usr/local/bin/dolfinx-complex-mode
fi

# Under `docker run --user` there is no home folder for the caches of compiled forms and fonts.
if [[ ! -w $HOME ]]; then
    HOME=$(mktemp -d)
    export HOME
fi

launch=(mpirun -n "${RANKS:-2}")
case "${1,,}" in
"") exec "${launch[@]}" python3 "$(dirname "$0")/demos/radiating_disc.py" ;;
*.toml) exec "${launch[@]}" pml-dolfinx solve "$@" ;;
*.py) exec "${launch[@]}" python3 "$@" ;;
*) exec "$@" ;;
esac

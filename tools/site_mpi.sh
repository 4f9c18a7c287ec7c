#!/bin/sh
# Print the launcher of this machine's own MPI, or nothing if it has none.
# What `make` has put into a .venv does not count.
IFS=:
for name in mpirun mpiexec srun; do
    for folder in $PATH; do
        case $folder in */.venv/bin | .venv/bin) continue ;; esac
        if [ -x "$folder/$name" ]; then
            echo "$folder/$name"
            exit
        fi
    done
done

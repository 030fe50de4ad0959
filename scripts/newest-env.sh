#!/usr/bin/env bash
# usage: newest-env.sh FOLDER PYTHON
# Make an environment with the newest PETSc from pip and NumPy 2, and unpack PETSc's tutorials.
set -euo pipefail
source "$(dirname "$0")/debian.sh"
folder=$1 python=$2
unset PETSC_DIR PETSC_ARCH

if command -v apt-get >/dev/null; then
  install_packages gcc g++ gfortran git libopenmpi-dev openmpi-bin liblapack-dev
fi
"$python" -m venv --clear "$folder"
pip=("$folder/bin/python" -m pip --quiet)
echo "pip compiles PETSc and petsc4py, unless it has them cached: about 20 minutes on two cores."
"${pip[@]}" install --upgrade pip 'numpy>=2' mpi4py
"${pip[@]}" install petsc
"${pip[@]}" install petsc4py

version=$("$folder/bin/python" -c 'from importlib.metadata import version; print(version("petsc"))')
"${pip[@]}" download --no-deps --no-binary petsc --dest "$folder" "petsc==$version"
tar -xzf "$folder/petsc-$version.tar.gz" -C "$folder"
mv "$folder/petsc-$version" "$folder/petsc-source"
touch "$folder/petsc-source"

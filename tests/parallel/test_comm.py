"""Gathers, reductions and exchanges carry any size."""

import sys
from pathlib import Path

import pytest


@pytest.mark.petsc
def test_objects_past_two_gibibytes_and_in_many_pieces(mpiexec):
    program = Path(__file__).with_name("comm_ranks.py")
    assert mpiexec(3, sys.executable, "-m", "mpi4py", program).stdout.count("arrived") == 3

# The C and Fortran examples, built as any program that links to the plugin would be:
#   cmake -S examples -B build/examples -DCMAKE_PREFIX_PATH=/where/the/plugin/is/installed
cmake_minimum_required(VERSION 3.18)
project(sbp_precond_examples LANGUAGES C)

if(NOT TARGET sbp_precond::petsc)
  find_package(sbp_precond REQUIRED)
endif()

add_executable(petsc_heat_c petsc_heat.c)
target_link_libraries(petsc_heat_c PRIVATE sbp_precond::petsc)

get_target_property(petsc_has_fortran sbp_precond::petsc PETSC_HAS_FORTRAN)
if(NOT petsc_has_fortran)
  message(STATUS "This PETSc has no Fortran bindings, so only the C example is built")
  return()
endif()

include(CheckLanguage)
check_language(Fortran)
if(CMAKE_Fortran_COMPILER)
  enable_language(Fortran)
  find_package(MPI COMPONENTS Fortran)
endif()
if(MPI_Fortran_FOUND)
  add_executable(petsc_heat_fortran petsc_heat.F90)
  target_link_libraries(petsc_heat_fortran PRIVATE sbp_precond::petsc MPI::MPI_Fortran)
  # PETSc's macros expand to long lines.
  target_compile_options(petsc_heat_fortran PRIVATE
    $<$<Fortran_COMPILER_ID:GNU>:-ffree-line-length-none>)
endif()

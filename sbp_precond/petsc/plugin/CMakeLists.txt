# The plugin for programs that link to it. It is built for the Python named by Python3_EXECUTABLE,
# in which sbp_precond is installed, and for the PETSc that its petsc4py uses.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

if(Python_EXECUTABLE AND NOT Python3_EXECUTABLE)
  set(Python3_EXECUTABLE ${Python_EXECUTABLE})
endif()
set(Python3_FIND_UNVERSIONED_NAMES FIRST)
find_package(Python3 3.10 COMPONENTS Interpreter)
set(complaint "no Python 3.10 or newer was found")
if(Python3_FOUND)
  execute_process(
    COMMAND ${Python3_EXECUTABLE} ${CMAKE_CURRENT_SOURCE_DIR}/../_toolchain.py
    OUTPUT_VARIABLE toolchain ERROR_VARIABLE complaint ERROR_STRIP_TRAILING_WHITESPACE)
endif()
if(NOT toolchain)
  set(severity FATAL_ERROR)
  if(SBP_PETSC STREQUAL "AUTO")
    set(severity WARNING)
  endif()
  message(${severity} "No PETSc plugin: ${complaint}. -DPython3_EXECUTABLE chooses the Python.")
  return()
endif()
cmake_language(EVAL CODE "${toolchain}")

list(GET SBP_PETSC_LIBRARIES -1 SBP_PETSC_LIBRARY)
list(GET SBP_COMPILER 0 petsc_compiler)
find_program(MPI_C_COMPILER NAMES ${petsc_compiler} mpicc)
find_package(MPI REQUIRED COMPONENTS C)

add_library(sbp_petsc SHARED fortran.c host.c pcsbp.c shell.c)
add_library(sbp_precond::petsc ALIAS sbp_petsc)
set_target_properties(sbp_petsc PROPERTIES
  EXPORT_NAME petsc PUBLIC_HEADER sbp_precond.h INSTALL_RPATH_USE_LINK_PATH ON
  PETSC_HAS_FORTRAN ${SBP_PETSC_HAS_FORTRAN} EXPORT_PROPERTIES PETSC_HAS_FORTRAN)
target_compile_options(sbp_petsc PRIVATE ${SBP_WARNINGS})
target_compile_definitions(sbp_petsc PRIVATE
  SBP_PETSC_LIBRARY="${SBP_PETSC_LIBRARY}"
  SBP_PYTHON="${SBP_PYTHON}"
  SBP_PYTHON_PATH="${SBP_PYTHON_PATH}")
target_include_directories(sbp_petsc PUBLIC
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_include_directories(sbp_petsc SYSTEM PRIVATE ${SBP_PYTHON_INCLUDES})
# Fortran gets plain flags: CMake's dependency scanner never finishes PETSc 3.26's Fortran headers.
set(fortran $<COMPILE_LANGUAGE:Fortran>)
foreach(folder IN LISTS SBP_PETSC_INCLUDES MPI_C_INCLUDE_DIRS)
  target_include_directories(sbp_petsc SYSTEM PUBLIC $<$<NOT:${fortran}>:${folder}>)
  target_compile_options(sbp_petsc INTERFACE $<${fortran}:-I${folder}>)
endforeach()
target_link_libraries(sbp_petsc
  PUBLIC ${SBP_PETSC_LIBRARIES} ${MPI_C_LIBRARIES}
  PRIVATE ${SBP_PYTHON_LIBRARY} ${CMAKE_DL_LIBS} m)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/sbp_precond)
write_basic_package_version_file(sbp_precondConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(TARGETS sbp_petsc EXPORT sbp_precond)
install(EXPORT sbp_precond
  NAMESPACE sbp_precond:: FILE sbp_precondConfig.cmake DESTINATION ${package_folder})
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/sbp_precondConfigVersion.cmake
  DESTINATION ${package_folder})

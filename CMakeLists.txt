cmake_minimum_required(VERSION 3.18)
file(STRINGS sbp_precond/_version.py version_line REGEX "^__version__")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(sbp_precond VERSION ${version} LANGUAGES C)

option(SBP_KERNELS "Build the C kernels of the Python package" ON)
option(SBP_WERROR "Treat compiler warnings as errors" OFF)
option(SBP_SANITIZE "Build the kernels with AddressSanitizer and UBSan" OFF)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_C_STANDARD 11)
set(SBP_WARNINGS -Wall -Wextra -Wshadow $<$<BOOL:${SBP_WERROR}>:-Werror>)

if(SBP_KERNELS)
  add_subdirectory(sbp_precond/kernels)
endif()

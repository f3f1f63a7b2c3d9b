cmake_minimum_required(VERSION 3.18)
project(gr-phasenoise LANGUAGES CXX)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
option(PHASENOISE_SANITIZE "Build the kernels with ASan and UBSan" OFF)

include(cmake/ChoosePython.cmake)
find_package(Threads REQUIRED)
find_package(hwy CONFIG QUIET)
if(NOT hwy_FOUND)
  message(FATAL_ERROR "Highway was not found. On Debian: apt install libhwy-dev")
endif()

file(GLOB_RECURSE kernel_sources CONFIGURE_DEPENDS lib/*.cc)
pybind11_add_module(_kernels NO_EXTRAS ${kernel_sources})
target_compile_features(_kernels PRIVATE cxx_std_17)
target_include_directories(_kernels PRIVATE lib)
target_link_libraries(_kernels PRIVATE hwy::hwy Threads::Threads)
# Only the fused multiply-adds that we write: a result must not depend on how a loop was unrolled.
target_compile_options(_kernels PRIVATE -Wall -Wextra -ffp-contract=off -fno-math-errno)
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND NOT PHASENOISE_SANITIZE)
  # On x86 GCC does not interleave independent chains of arithmetic unless asked to.
  target_compile_options(_kernels PRIVATE -fschedule-insns -fsched-pressure)
endif()
# The kernels use operators and arrays on vectors, which sizeless ones lack. ARM gets NEON.
target_compile_definitions(_kernels PRIVATE
  "HWY_DISABLED_TARGETS=(HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV|HWY_SSSE3)")
if(PHASENOISE_SANITIZE)
  set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  # Tracking the scope of every inlined vector would take the compiler many minutes.
  target_compile_options(_kernels PRIVATE ${sanitizers} -fno-sanitize-address-use-after-scope)
  target_link_options(_kernels PRIVATE ${sanitizers})
endif()

include(cmake/Install.cmake)

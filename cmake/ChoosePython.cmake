# Finds Python and pybind11. The first python3 on PATH may not be the one that has GNU Radio.
if(NOT Python_EXECUTABLE)
  execute_process(
    COMMAND bash ${PROJECT_SOURCE_DIR}/scripts/find-gnuradio-python
    OUTPUT_VARIABLE gnuradio_python OUTPUT_STRIP_TRAILING_WHITESPACE)
  if(gnuradio_python)
    set(Python_EXECUTABLE ${gnuradio_python} CACHE FILEPATH "Interpreter to build for")
  endif()
endif()
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)

execute_process(
  COMMAND ${Python_EXECUTABLE} -m pybind11 --cmakedir
  OUTPUT_VARIABLE pybind11_hint OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
find_package(pybind11 2.10 CONFIG REQUIRED HINTS ${pybind11_hint})

execute_process(
  COMMAND ${Python_EXECUTABLE} -c "import numpy; print(numpy.__version__)"
  OUTPUT_VARIABLE numpy_version OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
if(numpy_version VERSION_GREATER_EQUAL 2 AND pybind11_VERSION VERSION_LESS 2.12)
  message(FATAL_ERROR "NumPy ${numpy_version} needs pybind11 2.12 or later, not ${pybind11_VERSION}")
endif()

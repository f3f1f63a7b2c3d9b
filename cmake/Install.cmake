# One tree of files serves both a wheel and `cmake --install`; only its root differs.
if(SKBUILD)
  set(python_dir .)
else()
  include(GNUInstallDirs)
  # The folder under the prefix that the interpreter searches, or else the customary one.
  execute_process(
    COMMAND ${Python_EXECUTABLE} -c [[
import pathlib, site, sys
prefix = pathlib.Path(sys.argv[1])
searched = [pathlib.Path(path) for path in (*site.getsitepackages(), site.getusersitepackages())]
under = [path.relative_to(prefix) for path in searched if path.is_relative_to(prefix / "lib")]
print(under[0] if under else "lib/python%d.%d/site-packages" % sys.version_info[:2])
]] ${CMAKE_INSTALL_PREFIX}
    OUTPUT_VARIABLE searched_dir OUTPUT_STRIP_TRAILING_WHITESPACE)
  set(GR_PYTHON_DIR "" CACHE STRING "Folder for Python packages, relative to the prefix")
  set(python_dir ${searched_dir})
  if(GR_PYTHON_DIR)
    set(python_dir ${GR_PYTHON_DIR})
  endif()
endif()

set(package_dir ${python_dir}/gnuradio/phasenoise)
install(DIRECTORY python/phasenoise/ DESTINATION ${package_dir}
        FILES_MATCHING PATTERN "*.py" PATTERN "*.pyi" PATTERN __pycache__ EXCLUDE)
install(TARGETS _kernels LIBRARY DESTINATION ${package_dir})
install(DIRECTORY grc/ DESTINATION ${package_dir}/grc)
set_target_properties(_kernels PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
if(SKBUILD)
  return()
endif()

install(DIRECTORY grc/ DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/grc/blocks)
install(DIRECTORY examples/ DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/examples/phasenoise
        PATTERN "*.py" EXCLUDE)

get_filename_component(absolute_python_dir ${python_dir} ABSOLUTE BASE_DIR ${CMAKE_INSTALL_PREFIX})
file(RELATIVE_PATH packages_from_command ${CMAKE_INSTALL_FULL_BINDIR} ${absolute_python_dir})
configure_file(cmake/gr-phasenoise.in bin/gr-phasenoise @ONLY)
install(PROGRAMS ${PROJECT_BINARY_DIR}/bin/gr-phasenoise DESTINATION ${CMAKE_INSTALL_BINDIR})

add_custom_target(uninstall
  COMMAND ${CMAKE_COMMAND} -DMANIFEST=${PROJECT_BINARY_DIR}/install_manifest.txt
          -P ${PROJECT_SOURCE_DIR}/cmake/Uninstall.cmake)

foreach(package numpy scipy matplotlib click rich sigmf)
  execute_process(COMMAND ${Python_EXECUTABLE} -c "import ${package}"
                  RESULT_VARIABLE failed ERROR_QUIET)
  if(failed)
    message(WARNING "${Python_EXECUTABLE} lacks the package ${package}; see docs/install.md")
  endif()
endforeach()

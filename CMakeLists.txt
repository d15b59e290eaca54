cmake_minimum_required(VERSION 3.20)
project(cftwlas_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB messages RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages}
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)

# The generator exports NumPy's include folder, which CMake refuses where it lies in this source
# tree, as with a virtual environment in the checkout.
set(bindings ${PROJECT_NAME}__rosidl_generator_py)
if(TARGET ${bindings})
  get_target_property(folders ${bindings} INTERFACE_INCLUDE_DIRECTORIES)
  if(folders)
    list(TRANSFORM folders REPLACE "^/.*" "$<BUILD_INTERFACE:\\0>")
    set_target_properties(${bindings} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${folders}")
  endif()
endif()

# The library finds its scenarios in its own folder, here as after `pip install`.
ament_python_install_package(cftwlas)
ament_get_python_install_dir(python_dir)
install(DIRECTORY config DESTINATION "${python_dir}/cftwlas")

# The message generator owns the Python package cftwlas_ros and its __init__.py; the nodes join it.
install(DIRECTORY cftwlas_ros/ DESTINATION "${python_dir}/${PROJECT_NAME}"
  PATTERN "__init__.py" EXCLUDE
  PATTERN "*.pyc" EXCLUDE
  PATTERN "__pycache__" EXCLUDE)

# An executable for `ros2 run` that exits with the result of a call to a module's function.
function(install_executable name module call)
  set(path "${CMAKE_CURRENT_BINARY_DIR}/executables/${name}")
  # Executable already, since --symlink-install only links to it.
  file(GENERATE OUTPUT "${path}"
    CONTENT "#!/usr/bin/env python3
import ${module}

if __name__ == '__main__':
    raise SystemExit(${module}.${call})
"
    FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE
      GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  foreach(destination "lib/${PROJECT_NAME}" ${ARGN})
    install(PROGRAMS "${path}" DESTINATION "${destination}")
  endforeach()
endfunction()

foreach(node bridge driver localizer replay simulator web)
  install_executable(${node} cftwlas_ros.running "run('${node}')")
endforeach()
install_executable(cftwlas cftwlas.cli.main "main()" bin)

install(DIRECTORY config examples launch resource DESTINATION "share/${PROJECT_NAME}"
  PATTERN "*.pyc" EXCLUDE
  PATTERN "__pycache__" EXCLUDE)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(pytest test
    APPEND_ENV "PYTHONPATH=${CMAKE_CURRENT_SOURCE_DIR}/test"  # pytest 6 lacks `pythonpath`
    TIMEOUT 1800
    WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}")

  find_package(launch_testing_ament_cmake QUIET)
  if(launch_testing_ament_cmake_FOUND)
    # A domain below those that the pytest tests take, on loopback in Humble's way and the later one.
    add_launch_test(test/launch/launch_test_simulation.py TIMEOUT 180
      ENV ROS_DOMAIN_ID=19 ROS_LOCALHOST_ONLY=1 ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST)
  endif()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()

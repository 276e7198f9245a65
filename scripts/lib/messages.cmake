# The CMakeLists.txt of a package that holds only the messages in msg/. See install_messages in ros.sh.
cmake_minimum_required(VERSION 3.20)
project(${PACKAGE})

set(BUILD_TESTING OFF CACHE BOOL "")
set(dependencies builtin_interfaces geometry_msgs sensor_msgs std_msgs)
foreach(package ament_cmake rosidl_default_generators ${dependencies})
  find_package(${package} REQUIRED)
endforeach()

file(GLOB messages RELATIVE ${CMAKE_SOURCE_DIR} msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES ${dependencies})
ament_export_dependencies(rosidl_default_runtime)
ament_package()

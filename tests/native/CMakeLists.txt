cmake_minimum_required(VERSION 3.26)
project(serve LANGUAGES CXX)

add_subdirectory(../../skoutliers/_kernels/src kernels)
add_executable(serve serve.cpp)
target_compile_features(serve PRIVATE cxx_std_17)
target_include_directories(serve PRIVATE ../../skoutliers/_kernels/src)
target_link_libraries(serve PRIVATE kernels)

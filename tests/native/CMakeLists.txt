cmake_minimum_required(VERSION 3.26)
project(check_kernels LANGUAGES CXX)

add_subdirectory(../../skoutliers/_kernels kernels)
add_executable(check_kernels check_kernels.cpp)
target_compile_features(check_kernels PRIVATE cxx_std_17)
target_include_directories(check_kernels PRIVATE ../../skoutliers/_kernels/src)
target_link_libraries(check_kernels PRIVATE kernels)

cmake_minimum_required(VERSION 3.26)
project(skoutliers_kernels LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_INCLUDE_CURRENT_DIR ON)
if(CMAKE_CXX_COMPILER_ID STREQUAL "MSVC")
  message(FATAL_ERROR
    "skoutliers needs GCC or Clang: its kernels use their vector extensions. On Windows, install "
    "Visual Studio's Clang tools and set CMAKE_GENERATOR_TOOLSET=ClangCL.")
endif()

# The compiler knows its target. CMAKE_SYSTEM_PROCESSOR may name the host's processor.
include(CheckCXXSourceCompiles)
function(check_target macro result)
  set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
  check_cxx_source_compiles("#ifndef ${macro}\n#error\n#endif\nint unused;" ${result})
endfunction()
check_target(__x86_64__ TARGETS_X86)
check_target(__aarch64__ TARGETS_ARM)

set(TIER_OPTIMISATION -O3 CACHE STRING "Sanitizers compile far sooner at a lower level")
add_library(kernels STATIC tiers.cpp)

# One source, compiled once for each instruction set. Without contraction to fused
# multiply-adds, every tier gives the same bits.
function(add_tier name)
  set(flags ${TIER_OPTIMISATION} ${ARGN}
    -ffp-contract=off -fno-math-errno -fno-trapping-math -fno-strict-aliasing)
  if(CMAKE_CXX_COMPILER_FRONTEND_VARIANT STREQUAL "MSVC")
    list(TRANSFORM flags PREPEND "/clang:")
  endif()
  add_library(${name} OBJECT tier.cpp)
  target_compile_definitions(${name} PRIVATE TIER=${name})
  target_compile_options(${name} PRIVATE ${flags})
  target_sources(kernels PRIVATE $<TARGET_OBJECTS:${name}>)
endfunction()

add_tier(portable)
if(TARGETS_X86)
  set(AVX2 -mavx2 -mpopcnt -mbmi -mbmi2 -mf16c)
  set(AVX512 ${AVX2} -mavx512f -mavx512bw -mavx512dq -mavx512vl -mprefer-vector-width=512)
  # Without this pass, GCC's unrolled loops spill from the 16 registers.
  add_tier(avx2 ${AVX2} "$<$<CXX_COMPILER_ID:GNU>:-fschedule-insns$<SEMICOLON>-fsched-pressure>")
  add_tier(avx512 ${AVX512})
  add_tier(avx512_vnni ${AVX512} -mavx512vnni)
  target_compile_definitions(kernels PRIVATE X86_TIERS)
  include(CheckCXXCompilerFlag)
  check_cxx_compiler_flag(-mamx-int8 COMPILES_AMX)
  if(COMPILES_AMX AND CMAKE_SYSTEM_NAME STREQUAL "Linux")
    add_tier(avx512_amx ${AVX512} -mavx512vnni -mamx-tile -mamx-int8)
    target_compile_definitions(kernels PRIVATE AMX_TIER)
  endif()
elseif(TARGETS_ARM)
  add_tier(neon -DNEON_TIER)
  add_tier(neon_dot -DNEON_TIER -march=armv8.2-a+dotprod)
  target_compile_definitions(kernels PRIVATE ARM_TIERS)
endif()

if(SKBUILD)
  find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
  find_package(nanobind CONFIG REQUIRED)
  nanobind_add_module(_native STABLE_ABI bindings.cpp)  # which takes effect from Python 3.12
  target_link_libraries(_native PRIVATE kernels)
  install(TARGETS _native LIBRARY DESTINATION skoutliers/_kernels)
endif()

// How kernels are called: by name, with numbers, arrays and tuples of those. Nothing here or in a
// kernel knows of Python, threads or random generators, and the caller allocates every result.
#pragma once

#include <cstdint>

namespace kernels {

using i8 = std::int8_t;
using u8 = std::uint8_t;
using i16 = std::int16_t;
using u16 = std::uint16_t;
using i32 = std::int32_t;
using u32 = std::uint32_t;
using i64 = std::int64_t;
using u64 = std::uint64_t;

enum class Type { i8, u8, i16, u16, i32, u32, i64, u64, f16, f32, f64 };
enum class Kind { whole, real, array, tuple };

constexpr int kMostDimensions = 4;

struct Argument {
  Kind kind;
  char* data;
  Type type;
  bool writable;
  i64 n;  // an array's dimensions, or a tuple's items
  i64 shape[kMostDimensions], strides[kMostDimensions];  // the second in bytes
  const Argument* items;
  i64 whole;
  double real;  // set for whole numbers too
};

// The first `n` numbers count.
struct Result {
  int n;
  i64 numbers[4];
};

// Says what a kernel requires of its arguments, and did not get.
struct BadArgument {
  const char* requirement;
};

struct Kernel {
  const char* name;
  Result (*call)(const Argument& tuple);
};

// The kernels of one of the `TIERS` in tiers.py, up to one without a name. Null if this CPU or this
// build lacks that tier.
const Kernel* find_tier(const char* name);

}  // namespace kernels

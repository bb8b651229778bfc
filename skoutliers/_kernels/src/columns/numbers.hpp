// Tables, the types that they may hold, and how each becomes a float or a double.
#pragma once

#include "common/simd.hpp"

namespace kernels {
namespace {

// Chosen columns of a matrix.
struct Table {
  static constexpr int kGiven = 3;
  Matrix values;
  In<i64> columns;
  bool centre;
  const char* data = values.data;
  Type type = values.type;
  i64 rows = values.shape[0], n = columns.shape[0];
  i64 row_stride = values.strides[0], column_stride = values.strides[1];  // in bytes
};

// Chosen columns of a CSC matrix: column c has the entries [ranges[2c], ranges[2c + 1]).
struct SparseTable {
  static constexpr int kGiven = 5;
  In<void> entries;
  In<i32> row_numbers;
  In<i64, 2> ranges;
  i64 rows;
  bool centre;
  const char* data = static_cast<const char*>(entries.data);
  Type type = entries.type;
  i64 n = ranges.shape[0];
};

enum class Half : u16 {};

template <class T>
INLINE T widen(T x) {
  return x;
}

// An infinity becomes NaN: both are gaps. No step has a branch or a subnormal float.
INLINE float widen(Half x) {
  const u32 bits = u32(x), size = bits & 0x7fff;
  const float tiny = float(i32(size)) * 0x1p-24f;
  const u32 normal = (size << 13) + (112u << 23), is_tiny = -u32(size < 0x400);
  const u32 result = (load<u32>(&tiny) & is_tiny) | (normal & ~is_tiny) |
                     (0x7fc00000u & -u32(size >= 0x7c00)) | (bits & 0x8000) << 16;
  return load<float>(&result);
}

template <class T>
using Widened = decltype(widen(T{}));

// An infinity may stay one.
INLINE F32 load_halves(const void* from) {
#if defined(__AVX512BW__)
  return _mm512_cvtph_ps(load<__m256i>(from));
#elif defined(__AVX2__)
  return _mm256_cvtph_ps(load<__m128i>(from));
#else
  float lanes[kLanes];
  FOR_LANES (int l = 0; l < kLanes; ++l)
    lanes[l] = widen(load<Half>(static_cast<const char*>(from) + l * sizeof(Half)));
  return load<F32>(lanes);
#endif
}

template <class T>
INLINE bool is_gap(T x) {
  return widen(x) - widen(x) != 0;
}

template <class Body>
INLINE void with_type(Type type, Body body) {
  switch (type) {
    case Type::i8: return body(i8{});
    case Type::u8: return body(u8{});
    case Type::i16: return body(i16{});
    case Type::u16: return body(u16{});
    case Type::i32: return body(i32{});
    case Type::u32: return body(u32{});
    case Type::i64: return body(i64{});
    case Type::u64: return body(u64{});
    case Type::f16: return body(Half{});
    case Type::f32: return body(float{});
    case Type::f64: return body(double{});
  }
}

// Calls body with a float if that holds every value of the type, and otherwise with a double.
template <class Body>
INLINE void with_real(Type type, Body body) {
  const bool narrow = type <= Type::u16 || type == Type::f16 || type == Type::f32;
  if (narrow)
    body(float{});
  else
    body(double{});
}

// NaN for a gap.
template <class Real, class T>
INLINE Real as_real(T x) {
  const Real value = Real(widen(x));
  return std::is_floating_point_v<T> ? value + (value - value) : value;
}

// (x - origin) * scale. Subtracting a value of the column itself removes a large offset exactly.
template <class T>
INLINE double offset(T x, T origin, double scale) {
  return (as_real<double>(x) - double(widen(origin))) * scale;
}
INLINE double offset(double x, double origin, double scale) {
  return (x * scale - origin * scale) + (x - x);
}
INLINE double offset(u64 x, u64 origin, double scale) {
  return (x >= origin ? double(x - origin) : -double(origin - x)) * scale;
}
INLINE double offset(i64 x, i64 origin, double scale) {
  return offset(u64(x) ^ u64(1) << 63, u64(origin) ^ u64(1) << 63, scale);
}

// The same at a scale of 1, without going through doubles where floats round it just as well.
template <class Real, class T>
INLINE Real difference(T x, T origin) {
  if constexpr (std::is_integral_v<T> && sizeof(T) <= 2) return Real(i32(x) - i32(origin));
  if constexpr (!std::is_integral_v<T> && sizeof(T) <= 4) return as_real<Real>(x) - widen(origin);
  return Real(offset(x, origin, 1.0));
}

// A unit column has -0 in its gaps, and nowhere else. Products need not know.
constexpr u32 kGapBits = 0x80000000u;

}  // namespace
}  // namespace kernels

// The types that a table may hold, and how each becomes a float or a double.
#pragma once

#include "simd.hpp"

namespace kernels {
namespace {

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

// (x - origin) * scale. Subtracting a value of the column itself removes a large offset exactly.
template <class T>
INLINE double offset(T x, T origin, double) {
  return double(widen(x)) - double(widen(origin));
}
INLINE double offset(double x, double origin, double scale) { return x * scale - origin * scale; }
INLINE double offset(u64 x, u64 origin, double) {
  return x >= origin ? double(x - origin) : -double(origin - x);
}
INLINE double offset(i64 x, i64 origin, double) {
  return offset(u64(x) ^ u64(1) << 63, u64(origin) ^ u64(1) << 63, 1.0);
}

// A unit column has -0 in its gaps, and nowhere else. Products need not know.
constexpr u32 kGapBits = 0x80000000u;

}  // namespace
}  // namespace kernels

// The sums from which a correlation follows, for stored columns. Whole numbers are added exactly.
// Floats are added in a fixed number of strands, so that every tier gives the same bits.
#pragma once

#include "columns/values.hpp"

namespace kernels {
namespace {

// Over the rows that two columns share, of each column's values less its origin.
struct Sums {
  double n, x, y, xx, yy, xy;
  bool all_zero = false;  // whether one column is known to be 0 on all of them
};

constexpr int kEight = 8 / kDoubles;  // vectors in eight strands
constexpr i64 kRun = 4096;  // rows summed in one go: rounding grows with this, not with the table

INLINE double total(const F64* strands) {
  using Four = double __attribute__((vector_size(32)));
  using Two = double __attribute__((vector_size(16)));
  Four fours[2];
  std::memcpy(fours, strands, sizeof fours);
  const Four four = fours[0] + fours[1];
  const Two two = Two{four[0], four[1]} + Two{four[2], four[3]};
  return two[0] + two[1];
}

// The same for four sums, which share the work.
INLINE void total(const F64 (&strands)[4][kEight], double* sums) {
#ifdef __AVX512BW__
  auto fold = [](F64 a, F64 b) {
    return F64(_mm512_shuffle_f64x2(a, b, 0x44)) + F64(_mm512_shuffle_f64x2(a, b, 0xee));
  };
  const F64 early = fold(strands[0][0], strands[1][0]), late = fold(strands[2][0], strands[3][0]);
  const F64 twos =
      F64(_mm512_shuffle_f64x2(early, late, 0x88)) + F64(_mm512_shuffle_f64x2(early, late, 0xdd));
  const F64 ones = twos + F64(_mm512_permute_pd(twos, 0x55));
  store(sums, _mm512_castpd512_pd256(_mm512_maskz_compress_pd(0x55, ones)));
#else
  FOR_UNROLLED (int k = 0; k < 4; ++k) sums[k] = total(strands[k]);
#endif
}

// Floats or doubles, padded with their origin.
template <class T>
struct Reals {
  const T* values;
  double origin;

  INLINE F64 at(i64 row) const { return load_doubles(values + row) - origin; }
};

// Sums over whole vectors of rows, in the same order on every tier.
struct Strands {
  F64 sum[2 * kEight];

  INLINE double total() const {
    F64 halves[kEight];
    FOR_UNROLLED (int k = 0; k < kEight; ++k) halves[k] = sum[k] + sum[kEight + k];
    return kernels::total(halves);
  }
};

// The sum of term(r).
template <class Term>
INLINE double sum_rows(i64 rows, Term term) {
  double result = 0;
  for (i64 first = 0; first < rows; first += kRun) {
    Strands strands{};
    for (i64 r = first, end = smaller(rows, first + kRun); r < end; r += 16)
      FOR_UNROLLED (int k = 0; k < 2 * kEight; ++k) strands.sum[k] += term(r + k * kDoubles);
    result += strands.total();
  }
  return result;
}

template <class Left, class Right>
INLINE double dot(Reals<Left> a, Reals<Right> b, i64 rows) {
  return sum_rows(rows, [=](i64 r) { return a.at(r) * b.at(r); });
}

template <class Left, class Right>
INLINE Sums shared_sums(Reals<Left> a, Reals<Right> b, i64 rows) {
  Sums s{};
  i64 present = rows - ceil_div(rows, 8) * 8;  // less the padding
  for (i64 first = 0; first < rows; first += kRun) {
    F64 x[kEight] = {}, y[kEight] = {}, xx[kEight] = {}, yy[kEight] = {}, xy[kEight] = {};
    for (i64 r = first, end = smaller(rows, first + kRun); r < end; r += 8)
      FOR_UNROLLED (int k = 0; k < kEight; ++k) {
        F64 u = load_doubles(a.values + r + k * kDoubles),
            v = load_doubles(b.values + r + k * kDoubles);
        present += subtract_where_both(u, a.origin, v, b.origin);
        x[k] += u;
        y[k] += v;
        xx[k] += u * u;
        yy[k] += v * v;
        xy[k] += u * v;
      }
    s.x += total(x);
    s.y += total(y);
    s.xx += total(xx);
    s.yy += total(yy);
    s.xy += total(xy);
  }
  s.n = double(present);
  return s;
}

// Whether a has one value in the rows that it shares with b.
template <class Left, class Right>
INLINE bool is_constant_beside(Reals<Left> a, Reals<Right> b, i64 rows) {
  F64 low = F64{} + __builtin_inf(), high = -low;
  i64 r = 0;
  for (; r + kDoubles <= rows; r += kDoubles) {
    const F64 value = load_doubles(a.values + r) + load_doubles(b.values + r) * 0;
    low = smaller(value, low);
    high = larger(value, high);
  }
  double least = __builtin_inf(), most = -least;
  for (int l = 0; l < kDoubles; ++l) {
    least = smaller(low[l], least);
    most = larger(high[l], most);
  }
  for (; r < rows; ++r) {
    const double value = a.values[r] + b.values[r] * 0.0;
    least = smaller(value, least);
    most = larger(value, most);
  }
  return least >= most;
}

// Bytes or 16-bit numbers, padded with zeros. The type's lowest value marks a gap.
template <class T>
struct Wholes {
  static constexpr i16 kGap = sizeof(T) == 1 ? -128 : kSmallest;
  const T* values;
  i64 peak;

  INLINE I16 at(i64 row) const { return load_shorts(values + row); }
};

// The rows whose products of up to `peak` can be added in 32-bit lanes.
INLINE i64 rows_without_overflow(i64 peak) {
  return i64(1) << larger(0, __builtin_clzll(u64(peak | 1)) - 34) << __builtin_ctz(kShorts);
}

INLINE I64 add_neighbours(I32 lanes) { return (I64(U64(lanes) << 32) >> 32) + (I64(lanes) >> 32); }

INLINE double total(I64 lanes) {
  i64 sum = 0;
  FOR_LANES (int l = 0; l < kDoubles; ++l) sum += lanes[l];
  return double(sum);
}

INLINE double total(I32 lanes) { return total(add_neighbours(lanes)); }

template <class Left, class Right>
INLINE double dot(Wholes<Left> a, Wholes<Right> b, i64 rows) {
  const i64 run = rows_without_overflow(a.peak * b.peak);
  double result = 0;
  for (i64 first = 0; first < rows; first += run) {
    I32 sum{};
    _Pragma("GCC unroll 4") for (i64 r = first, end = smaller(rows, first + run); r < end;
                                 r += kShorts) sum += multiply_halves(a.at(r), b.at(r));
    result += total(sum);
  }
  return result;
}

constexpr i64 kMostPeakInBytes = 15;  // beyond which 16 bits hold too few products
constexpr i64 kMostByteSteps = 127;   // in which a byte can count the gaps

// Bytes are multiplied as they are. One factor must be positive, so it is shifted by the peak.
INLINE Sums shared_byte_sums(const i8* a, const i8* b, i64 rows, i64 peak) {
  const i64 run = kBytes * smaller<i64>(kMostByteSteps, 32767 / larger<i64>(4 * peak * peak, 1));
  auto all = [](I16 halves) { return total(I32(add_halves(halves))); };
  Sums s{double(rows), 0, 0, 0, 0, 0};
  for (i64 first = 0; first < rows; first += run) {
    I16 x{}, y{}, xx{}, yy{}, xy{};
    I8 absent{};
    for (i64 r = first, end = smaller(rows, first + run); r < end; r += kBytes) {
      I8 u = load<I8>(a + r), v = load<I8>(b + r);
      const I8 gap = smaller(u, v) == i8(Wholes<i8>::kGap);
      u &= ~gap;
      v &= ~gap;
      absent += gap;
      const U32 shifted_u = U32(u + i8(peak)), shifted_v = U32(v + i8(peak));
      x += I16(add_bytes(U32(u)));
      y += I16(add_bytes(U32(v)));
      xx += dot2(shifted_u, U32(u));
      yy += dot2(shifted_v, U32(v));
      xy += dot2(shifted_u, U32(v));
    }
    s.n += all(I16(add_bytes(U32(absent))));
    s.x += all(x);
    s.y += all(y);
    s.xx += all(xx);
    s.yy += all(yy);
    s.xy += all(xy);
  }
  s.xx -= double(peak) * s.x;
  s.yy -= double(peak) * s.y;
  s.xy -= double(peak) * s.y;
  return s;
}

template <class Left, class Right>
INLINE Sums shared_sums(Wholes<Left> a, Wholes<Right> b, i64 rows) {
  const i64 peak = larger(a.peak, b.peak);
  if constexpr (sizeof(Left) == 1 && sizeof(Right) == 1)
    if (peak <= kMostPeakInBytes) return shared_byte_sums(a.values, b.values, rows, peak);
  const i64 run = smaller<i64>(rows_without_overflow(peak * peak), kShorts << 14);
  const I16 ones = I16{} + 1;
  Sums s{double(rows), 0, 0, 0, 0, 0};
  for (i64 first = 0; first < rows; first += run) {
    I32 x{}, y{}, xx{}, yy{}, xy{};
    I16 absent{};
    for (i64 r = first, end = smaller(rows, first + run); r < end; r += kShorts) {
      I16 u = a.at(r), v = b.at(r);
      const I16 gap = (u == a.kGap) | (v == b.kGap);
      u &= ~gap;
      v &= ~gap;
      absent += gap;
      x += multiply_halves(u, ones);
      y += multiply_halves(v, ones);
      xx += multiply_halves(u, u);
      yy += multiply_halves(v, v);
      xy += multiply_halves(u, v);
    }
    s.n += total(multiply_halves(absent, ones));
    s.x += total(x);
    s.y += total(y);
    s.xx += total(xx);
    s.yy += total(yy);
    s.xy += total(xy);
  }
  return s;
}

}  // namespace
}  // namespace kernels

// Copies columns of any type and layout into contiguous floats or doubles, with NaN for gaps.
#pragma once

#include "blocks.hpp"

namespace kernels {
namespace {

template <class Real, class T>
INLINE Real as_real(T x) {
  const Real value = Real(widen(x));
  return T(1) / T(2) == T(0) ? value : value + (value - value);
}
template <class Real>
INLINE Real as_real(Half x) {
  return widen(x);
}

// Writes a block's columns `stride` apart.
INLINE void store_transposed(const float* block, int width, float* to, i64 stride) {
  transpose_block([=](int r) { return block + r * kPanel; }, width, to, stride);
}

INLINE void store_transposed(const double* block, int width, double* to, i64 stride) {
  for (int l = 0; l < width; ++l)
    FOR_UNROLLED (int r = 0; r < kPanel; ++r) to[l * stride + r] = block[r * kPanel + l];
}

template <class T, class Real>
void gather_as(const Table& table, i64 first, int width, Real* to, i64 stride) {
  const BlockReader reader(table, first);
  const i64 rows = table.rows, step = table.row_stride;
  if (step == sizeof(T) || width < kPanel / 4) {
    for (int l = 0; l < width; ++l) {
      const char* from = reader.from[l];
      Real* __restrict column = to + l * stride;
      if (step == sizeof(T))
        for (i64 r = 0; r < rows; ++r) column[r] = as_real<Real>(load<T>(from + r * sizeof(T)));
      else
        for (i64 r = 0; r < rows; ++r) column[r] = as_real<Real>(load<T>(from + r * step));
    }
    return;
  }
  for (i64 top = 0; top < rows; top += kPanel) {
    alignas(64) T raw[kBlockCells];
    alignas(64) Real block[kBlockCells];
    for (int l = 0; l < width; ++l)  // too many streams for the hardware to follow
      __builtin_prefetch(to + l * stride + smaller(top + 2 * kPanel, rows), 1);
    reader.read(top, raw);
    for (int k = 0; k < kBlockCells; ++k) block[k] = as_real<Real>(raw[k]);
    store_transposed(block, width, to + top, stride);
  }
}

// Rows of a contiguous column, with room for whole vectors of bytes.
INLINE i64 padded_rows(i64 rows) { return ceil_div(rows, kRowStep) * kRowStep; }

// Calls body(column number, its values) for each column. The values have `padded_rows` of room.
template <class Real, class Body>
void each_gathered(const Table& table, Body body) {
  const i64 stride = padded_rows(table.rows) + kPanel;  // so that columns share no cache set
  const int most = table.row_stride == i64(size_of(table.type)) ? 1 : kPanel;
  Buffer<Real> values(smaller<i64>(most, table.n) * stride);
  for (i64 first = 0; first < table.n; first += most) {
    const int width = int(smaller<i64>(most, table.n - first));
    with_type(table.type, [&](auto zero) {
      gather_as<decltype(zero), Real>(table, first, width, values, stride);
    });
    for (int l = 0; l < width; ++l) body(first + l, values + l * stride);
  }
}

// Lists the rows of the gaps, column after column, and counts them.
void list_gaps(const Table& table, i32* rows, i64* counts) {
  with_real(table.type, [&](auto zero) {
    each_gathered<decltype(zero)>(table, [&](i64 c, auto* x) {
      const i32* first = rows;
      for (i64 r = table.rows; r < padded_rows(table.rows); ++r) x[r] = 0;
      for (i64 top = 0; top < table.rows; top += kRowStep) {
        alignas(64) u32 gaps[kRowStep];
        for (int r = 0; r < kRowStep; ++r) gaps[r] = x[top + r] == x[top + r] ? ~0u : 0;
        u64 bits = 0;
        FOR_UNROLLED (int r = 0; r < kRowStep; r += kLanes)
          bits |= u64(clear_signs(load<U32>(gaps + r))) << r;
        for (; bits; bits &= bits - 1) *rows++ = i32(top + __builtin_ctzll(bits));
      }
      counts[c] = rows - first;
    });
  });
}

// The stored entries of one sparse column.
template <class Real>
void read_entries(const SparseTable& table, i64 column, Real* __restrict to) {
  const i64 first = table.ranges[2 * column], n = table.ranges[2 * column + 1] - first;
  with_type(table.type, [&](auto zero) {
    using T = decltype(zero);
    for (i64 k = 0; k < n; ++k)
      to[k] = as_real<Real>(load<T>(table.data + (first + k) * sizeof(T)));
  });
}

template <class Real>
bool may_be_rounded(Type type, const Real* x, i64 n) {
  if (type != Type::i64 && type != Type::u64) return false;
  i32 large = 0;
  for (i64 k = 0; k < n; ++k) large |= __builtin_fabs(x[k]) >= 0x1p53;
  return large;
}

// A value of the column near its middle: the median of a few that are present, or else 0.
template <class Real>
Real typical_value(const Real* x, i64 rows) {
  constexpr int kDrawn = 7;
  Real drawn[kDrawn];
  int n = 0;
  for (i64 k = 0, r = 0; k < kDrawn; ++k, ++r) {
    r = larger(r, k * rows / kDrawn);
    while (r < rows && x[r] != x[r]) ++r;
    if (r >= rows) break;
    drawn[n++] = x[r];
  }
  if (n && n % 2 == 0) --n;  // so that a column's negation gets the negated value
  for (int a = 1; a < n; ++a)
    for (int b = a; b > 0; --b) {
      const Real low = smaller(drawn[b - 1], drawn[b]), high = larger(drawn[b - 1], drawn[b]);
      drawn[b - 1] = low;
      drawn[b] = high;
    }
  return n ? drawn[n / 2] : 0;
}

constexpr i32 kSmallest = -32768;  // marks a gap among small whole numbers

struct Range {
  i32 low, high;
  bool whole;
};

// Writes x - origin, and is `whole` if that is a whole number of 16 bits in every row.
template <class Real>
Range as_small_numbers(const Real* __restrict x, i64 rows, Real origin, i16* __restrict out) {
  const Real exact = sizeof(Real) == 4 ? Real(0x1p23) : Real(0x1p52), most = -(kSmallest + 1);
  if (!(origin > -exact && origin < exact && origin == Real(i64(origin)))) return {0, 0, false};
  i32 low = 0, high = 0, odd = 0;
  for (i64 first = 0; first < rows && !odd; first += 1024)
    for (i64 r = first, end = smaller(rows, first + 1024); r < end; ++r) {
      const bool gap = x[r] != x[r];
      const Real value = gap ? origin : x[r];
      const i32 step = i32(smaller(larger(value - origin, -most), most));
      odd |= origin + Real(step) != value;
      low = smaller(low, step);
      high = larger(high, step);
      out[r] = i16(gap ? kSmallest : step);
    }
  return {low, high, !odd};
}

}  // namespace
}  // namespace kernels

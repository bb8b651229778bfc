// Columns whose values are 0, 1 or 2 above their least, as genotypes are, compared on packed bits.
//
// For every 64 rows a column has three words: present, at least 1, and 2. Counting the bits of
// their combinations gives the exact sums of a pair on its shared rows.
#pragma once

#include "columns/values.hpp"

namespace kernels {
namespace {

// A column's words mean nothing unless it fits.
struct Dosages {
  static constexpr int kGiven = 2;
  In<u64, 2> bits;
  In<u8> fits;
  i64 n = bits.shape[0], words = bits.shape[1];
};

template <class Real>
bool pack_column(Real* x, i64 rows, u64* bits) {
  Real least[kRowStep];
  for (i64 r = rows; r < padded_rows(rows); ++r) x[r] = __builtin_nan("");
  for (int k = 0; k < kRowStep; ++k) least[k] = __builtin_inf();
  for (i64 top = 0; top < rows; top += kRowStep)
    FOR_LANES (int k = 0; k < kRowStep; ++k) least[k] = smaller(x[top + k], least[k]);
  for (int half = kRowStep / 2; half; half /= 2)
    for (int k = 0; k < half; ++k) least[k] = smaller(least[k], least[k + half]);
  // Beside a whole number of this size, a difference of 1 or 2 is not the result of rounding.
  const Real origin = least[0];
  if (!(origin > -0x1p20f && origin < 0x1p20f && origin == Real(i32(origin)))) return false;
  bool fits = true;
  for (i64 top = 0; top < rows; top += kRowStep, bits += 3) {
    alignas(64) u32 differs[4][kRowStep];
    FOR_LANES (int k = 0; k < kRowStep; ++k) {
      const Real value = x[top + k];
      differs[0][k] = -u32(value != origin);
      differs[1][k] = -u32(value != origin + 1);
      differs[2][k] = -u32(value != origin + 2);
      differs[3][k] = -u32(value != value);
    }
    u64 is[4] = {};
    FOR_UNROLLED (int level = 0; level < 4; ++level)
      FOR_UNROLLED (int k = 0; k < kRowStep; k += kLanes)
        is[level] |= u64(clear_signs(load<U32>(differs[level] + k))) << k;
    bits[0] = is[3];
    bits[1] = is[1] | is[2];
    bits[2] = is[2];
    fits &= is[3] == (is[0] | bits[1]);
  }
  return fits;
}

void pack_dosages(const Table& table, Out<u64, 2> bits, Out<u8> fits) {
  const i64 words = 3 * ceil_div(table.rows, 64);
  REQUIRE(bits.shape[0] == table.n && bits.shape[1] == words && fits.shape[0] == table.n);
  with_real(table.type, [&](auto zero) {
    each_column<decltype(zero)>(
        table, [&](i64 c, auto* x) { fits[c] = pack_column(x, table.rows, bits + c * words); });
  });
}

INLINE bool may_reach(const u64* a, const u64* b, i64 words, double rho) {
  auto count = [](u64 word) { return __builtin_popcountll(word); };
  i64 n = 0, a1 = 0, a2 = 0, b1 = 0, b2 = 0, products = 0;
  for (const u64* end = a + words; a < end; a += 3, b += 3) {
    n += count(a[0] & b[0]);
    a1 += count(a[1] & b[0]);
    a2 += count(a[2] & b[0]);
    b1 += count(b[1] & a[0]);
    b2 += count(b[2] & a[0]);
    products += count(a[1] & b[1]) + count((a[1] & b[2]) ^ (a[2] & b[1])) + 3 * count(a[2] & b[2]);
  }
  const i64 x = a1 + a2, y = b1 + b2;
  const double covariance = double(n * products - x * y);
  const double variances = double(n * (x + 2 * a2) - x * x) * double(n * (y + 2 * b2) - y * y);
  return covariance * covariance > rho * rho * (1 - 1e-12) * variances;
}

// Left column i meets the right columns [starts[i], ends[i]). One that does not fit is proposed.
Output screen_dosages(Dosages left, Dosages right, In<i64> starts, In<i64> ends, double rho,
                      Output out) {
  REQUIRE(left.words == right.words && starts.shape[0] == left.n && ends.shape[0] == left.n);
  const i64 words = left.words;
  for (i64 i = 0; i < left.n; ++i)
    for (i64 j = starts[i], end = ends[i]; j < end; ++j)
      if (!(left.fits[i] & right.fits[j]) ||
          may_reach(left.bits + i * words, right.bits + j * words, words, rho))
        emit(out, i, j);
  return out;
}

}  // namespace
}  // namespace kernels

// Columns whose values are 0, 1 or 2 above their least, as genotypes are, compared on packed bits.
#pragma once

#include "columns/values.hpp"
#include "common/dosages.hpp"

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
  const i64 stride = plane_bytes(rows) / 8;
  bool fits = true;
  for (i64 top = 0; top < rows; top += kRowStep, ++bits) {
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
    bits[stride] = is[1] | is[2];
    bits[2 * stride] = is[2];
    fits &= is[3] == (is[0] | is[1] | is[2]);
  }
  return fits;
}

void pack_dosages(const Table& table, Out<u64, 2> bits, Out<u8> fits) {
  const i64 words = kDosageLevels * plane_bytes(table.rows) / 8;
  REQUIRE(bits.shape[0] == table.n && bits.shape[1] == words && fits.shape[0] == table.n);
  std::memset(bits, 0, table.n * words * sizeof(u64));
  with_real(table.type, [&](auto zero) {
    each_column<decltype(zero)>(
        table, [&](i64 c, auto* x) { fits[c] = pack_column(x, table.rows, bits + c * words); });
  });
}

// A bit for each lane whose pair may reach rho.
INLINE u32 may_reach(const DosageLanes& counts, double rho) {
  const auto& rows = counts.rows;
  const U32 x = rows[1][0] + rows[2][0], y = rows[0][1] + rows[0][2];
  const U32 sums[] = {rows[0][0],
                      x,
                      y,
                      x + 2 * rows[2][0],
                      y + 2 * rows[0][2],
                      rows[1][1] + rows[1][2] + rows[2][1] + rows[2][2]};
  i32 lanes[6][kLanes];
  std::memcpy(lanes, sums, sizeof sums);
  float margins[kLanes];
  FOR_LANES (int l = 0; l < kLanes; ++l) {
    const double n = lanes[0][l], x = lanes[1][l], y = lanes[2][l];
    const double covariance = n * lanes[5][l] - x * y;
    const double variances = (n * lanes[3][l] - x * x) * (n * lanes[4][l] - y * y);
    margins[l] = float(rho * rho * (1 - 1e-12) * variances - covariance * covariance);
  }
  return clear_signs(~load<U32>(margins));
}

// Left column i meets the right columns [starts[i], ends[i]), a vector of them at a time. One that
// does not fit is proposed.
Output screen_dosages(Dosages left, Dosages right, i64 rows, In<i64> starts, In<i64> ends,
                      double rho, Output out) {
  constexpr i64 kMostRows = 1 << 25;  // so that doubles hold the products of sums exactly
  const i64 stride = plane_bytes(rows) / 4, words = ceil_div(rows, 32),
            size = words * kDosageLevels;
  REQUIRE(2 * left.words == kDosageLevels * stride && right.words == left.words &&
          rows <= kMostRows);
  REQUIRE(starts.shape[0] == left.n && ends.shape[0] == left.n);
  auto word = [=](const Dosages& side, i64 column, i64 k) {
    const u32* planes = reinterpret_cast<const u32*>(side.bits + column * side.words);
    return planes[k % kDosageLevels * stride + k / kDosageLevels];
  };
  const i64 n_groups = ceil_div(right.n, kLanes);
  Buffer<u32> groups(n_groups * size * kLanes), misfits(n_groups), own(2 * size);
  for (i64 j = 0; j < n_groups * kLanes; ++j) {
    const i64 column = smaller(j, right.n - 1);
    misfits[j / kLanes] = (j % kLanes ? misfits[j / kLanes] : 0) | u32(!right.fits[column])
                                                                       << j % kLanes;
    for (i64 k = 0; k < size; ++k)
      groups[(j / kLanes * size + k) * kLanes + j % kLanes] = word(right, column, k);
  }
  for (i64 i = 0; i < left.n; ++i) {
    for (i64 k = 0; k < 2 * size; ++k) own[k] = word(left, i, k / 2) >> 4 * (k % 2) & kLowNibbles;
    for (i64 first = starts[i] / kLanes * kLanes; first < ends[i]; first += kLanes) {
      const u32 *a = own, *b = groups + first * size;
      const DosageLanes counts(
          words,
          [=](i64 w, int half, int plane) {
            return U32{} + a[(w * kDosageLevels + plane) * 2 + half];
          },
          [=](i64 w, int half, int plane) {
            return load<U32>(b + (w * kDosageLevels + plane) * kLanes) >> 4 * half;
          });
      u32 bits =
          left.fits[i] ? may_reach(counts, rho) | misfits[first / kLanes] : (1 << kLanes) - 1;
      for (; bits; bits &= bits - 1)
        if (const i64 j = first + __builtin_ctz(bits); j >= starts[i] && j < ends[i])
          emit(out, i, j);
    }
  }
  return out;
}

}  // namespace
}  // namespace kernels

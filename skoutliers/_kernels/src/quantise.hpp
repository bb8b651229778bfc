// Rounds unit columns z to step * q, with q in int8, and bounds what that does to their products.
//
// With e the norm of z - step * q, Cauchy-Schwarz gives |z.z' - step step' q.q'| <= e + e' + e e',
// which is at most (e + e^2 / 2) + (e' + e'^2 / 2). On the first `head` rows the same holds, and
// the other rows add at most the product of the two tails' norms.
//
// Values may instead be rounded up or down at random, without bias. By Hoeffding's inequality, the
// first e can then be spread * step, except with probability exp(-2 spread^2).
#pragma once

#include "panel.hpp"

namespace kernels {
namespace {

enum Bound { kStep, kSum, kError, kTail };

// A run of rows is added up in two sums of 16 bits: one for each half of every four rows. They
// cannot overflow if each half of q is shorter than 2^7.5, of which rounding may add sqrt(32).
constexpr i64 kRunRows = 64;
constexpr double kLongestHalfRun = 175, kLargestValue = 63;

// For each column of a measured panel: 1 / step.
void choose_gains(Panel& panel, i64 rows, double* gain) {
  double most[kPanel] = {}, squares[2][kPanel] = {};
  panel.each_row(0, rows, [&](i64 r, const double* z) {
    if (r % kRunRows == 0) std::memset(squares, 0, sizeof squares);
    double* own = squares[r >> 1 & 1];
    FOR_LANES (int l = 0; l < kPanel; ++l) own[l] += z[l] * z[l], most[l] = larger(most[l], own[l]);
  });
  for (int l = 0; l < kPanel; ++l)
    gain[l] = l < panel.width && panel.peak[l] > 0
                  ? smaller((kLargestValue - 1e-6) / panel.peak[l],
                            kLongestHalfRun / __builtin_sqrt(most[l]))
                  : 0;
}

// Uniform between -1/2 and 1/2, from a hash of the number.
INLINE double dither(u32 x) {
  x = (x ^ x >> 16) * 0x7feb352du, x = (x ^ x >> 15) * 0x846ca68bu;
  return (double(i32(x ^ x >> 16)) + 0.5) * 0x1p-32;
}

template <bool Random>
void quantise_as(const Table& table, const Rounding& rounding, i64 padded, i64 depth, i8* values,
                 float* bounds) {
  Panel panel(table);
  for (i64 first = 0; first < table.n; first += kPanel) {
    panel.select(first);
    panel.measure();
    double gain[kPanel], sum[kPanel] = {}, error[kPanel] = {}, used[kPanel] = {};
    choose_gains(panel, table.rows, gain);
    u32* __restrict to = reinterpret_cast<u32*>(values + first * depth);
    const u32 cell = rounding.seed + u32(first * table.rows);
    for (int stage = 0; stage < 2; ++stage) {
      const i64 split = smaller(rounding.head, table.rows);
      panel.each_row(stage ? split : 0, stage ? table.rows : split, [&](i64 r, const double* z) {
        FOR_LANES (int l = 0; l < kPanel; ++l) {
          const double exact = z[l] * gain[l];
          const double moved = Random ? exact + dither(cell + u32(r) * kPanel + l) : exact;
          const double rounded = (moved + 0x1.8p52) - 0x1.8p52;
          sum[l] += rounded, error[l] += (exact - rounded) * (exact - rounded);
          used[l] += z[l] * z[l];
          to[(r >> 2) * kPanel + l] |= u32(i32(rounded) & 255) << (r & 3) * 8;
        }
      });
      for (int l = 0; l < panel.width; ++l) {
        float* at = bounds + stage * 4 * padded + first + l;
        const double step = gain[l] ? 1 / gain[l] : 0, e = __builtin_sqrt(error[l]) * step;
        const double likely = Random ? smaller(e, rounding.spread * step) : e;
        at[kStep * padded] = float(step);
        store(at + kSum * padded, u32(i64(sum[l]) * 64));
        at[kError * padded] = float(likely + e * e / 2 + 1e-6);  // and the screen's float rounding
        at[kTail * padded] = stage ? 0 : float(__builtin_sqrt(larger(0.0, 1 + 1e-9 - used[l])));
      }
    }
  }
}

void quantise(const Table& table, const Rounding& rounding, i64 padded, i64 depth, i8* values,
              float* bounds) {
  std::memset(values, 0, padded * depth);
  std::memset(bounds, 0, padded * 8 * sizeof(float));
  const auto round = rounding.spread > 0 ? quantise_as<true> : quantise_as<false>;
  round(table, rounding, padded, depth, values, bounds);
}

}  // namespace
}  // namespace kernels

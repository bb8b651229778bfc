// What the two kernels for gaps have in common.
#pragma once

#include "columns/panel.hpp"

namespace kernels {
namespace {

// How a pair is correlated on its shared rows. If it is ranked again there, each row that it drops
// moves a column by at most `drift` in the root mean square, apart from a change of scale.
struct SharedRows {
  static constexpr int kGiven = 4;
  float rho, drift;
  bool centre;
  i64 min_periods;
};

// The length by which each dropped row can move a unit column, when a pair is ranked again.
INLINE float drift_of(const Moments& m, const SharedRows& rule) {
  return rule.drift ? float(rule.drift * __builtin_sqrt(m.present) * m.scale * m.inverse_norm) : 0;
}

// One column's share of the threshold, if preparing it again rotates it by an angle of at most this
// sine: cos(arccos(rho) + twice the angle). The pair's threshold is at least the geometric mean of
// two.
INLINE float own_threshold(float rho, float sine) {
  const float s = smaller(sine, 0.75f), cosine = __builtin_sqrtf(1 - s * s);
  const float lowered =
      rho * (1 - 2 * s * s) - __builtin_sqrtf((1 - rho) * (1 + rho)) * 2 * s * cosine;
  return larger(lowered - 1e-6f, 0.0f);
}

}  // namespace
}  // namespace kernels

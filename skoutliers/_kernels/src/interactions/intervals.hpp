// The screen: Gaussian elimination in interval arithmetic, for a vector of pairs at once.
#pragma once

#include "common/simd.hpp"

namespace kernels {
namespace {

INLINE F32 magnitude(F32 x) { return F32(U32(x) & 0x7fffffffu); }

struct Interval {
  F32 middle, radius;

  F32 least() const { return middle - radius; }
  F32 largest_size() const { return magnitude(middle) + radius; }
};

INLINE Interval operator*(Interval a, Interval b) {
  return {a.middle * b.middle, magnitude(a.middle) * b.radius + a.radius * b.largest_size()};
}

INLINE void operator-=(Interval& a, Interval b) { a = {a.middle - b.middle, a.radius + b.radius}; }

// What one side adds to each moment: a term, its factor's step and norm, and two parts of the
// error.
enum Term { kOwn, kUnit, kNorm, kScaledError, kPlainError, kTerms };

struct MomentSide {
  static constexpr int kGiven = 3;
  In<float, 4> terms;  // [column / 16][moment][kTerms][16 columns]
  In<float> leverage;  // of its gaps, for the covariates
  i64 n;               // without the padding
};

// The moments are the means of a^i b^j for i and j up to 2, of y a^i b^j for i and j up to 1, and
// of y^2. Each covariate adds its means with 1, b, a, ab and y.
enum Variable { kOne, kB, kA, kProduct, kTarget, kVariables };
constexpr int kPowers = 9, kPlainMoments = kPowers + kVariables;

constexpr int moment_of(int u, int v) {
  return u == kTarget ? kPowers + v : (u / 2 + v / 2) * 3 + u % 2 + v % 2;
}

constexpr bool has_both_columns(i64 moment) {
  return moment < kPowers ? moment / 3 && moment % 3 : moment == kPowers + kProduct;
}

using Gram = Interval[kVariables][kVariables];  // up to the diagonal

// The covariates are orthonormal on all rows, and keep at least the share `kept` of their squares
// on the shared ones.
template <class Moment>
INLINE void remove_covariates(Gram& gram, i64 n_covariates, F32 kept, Moment moment) {
  F32 squares[kVariables] = {};
  for (i64 c = 0; c < n_covariates; ++c) {
    Interval with[kVariables];
    FOR_UNROLLED (int u = 0; u < kVariables; ++u) {
      with[u] = moment(kPlainMoments + c * kVariables + u);
      squares[u] += with[u].largest_size() * with[u].largest_size();
      FOR_UNROLLED (int v = 0; v <= u; ++v) gram[u][v] -= with[u] * with[v];
    }
  }
  FOR_UNROLLED (int u = 0; u < kVariables; ++u)
    FOR_UNROLLED (int v = 0; v <= u; ++v)
      gram[u][v].radius += (1 / kept - 1) * root(squares[u] * squares[v]);
}

// All bits are set in the lanes whose value is surely below the threshold. The variables before
// `First` have been eliminated.
template <int First>
INLINE I32 falls_short(Gram& gram, float threshold) {
  I32 is_regular = ~I32{};
  FOR_UNROLLED (int p = First; p < kProduct; ++p) {
    const Interval pivot = gram[p][p];
    is_regular &= pivot.least() > 0;
    const Interval inverse{1 / pivot.middle, pivot.radius / (pivot.middle * pivot.least())};
    FOR_UNROLLED (int u = p + 1; u < kVariables; ++u) {
      const Interval slope = gram[u][p] * inverse;
      FOR_UNROLLED (int v = p + 1; v <= u; ++v) gram[u][v] -= slope * gram[v][p];
    }
  }
  const F32 both = gram[kTarget][kProduct].largest_size();
  const F32 product = gram[kProduct][kProduct].least(), target = gram[kTarget][kTarget].least();
  return is_regular & (product > 0) & (both * both < threshold * threshold * product * target);
}

// Without gaps or covariates, all but the product have the mean 0 already.
template <bool IsPlain>
Output screen_moments(In<float, 3> products, In<i64> sources, const MomentSide& left,
                      const MomentSide& right, float threshold, bool upper, Output out) {
  const i64 n_moments = sources.shape[0], height = products.shape[1], width = products.shape[2];
  const i64 n_covariates = (n_moments - kPlainMoments) / kVariables;
  auto terms_of = [=](const MomentSide& side, i64 column) {
    return side.terms + column / kPanel * kPanel * n_moments * kTerms + column % kPanel;
  };
  for (i64 i = 0; i < left.n; ++i)
    for (i64 first = upper ? i / kLanes * kLanes : 0; first < right.n; first += kLanes) {
      const float *lefts = terms_of(left, i), *rights = terms_of(right, first);
      const float* tile = products + i * width + first;
      auto moment = [&](i64 m) __attribute__((always_inline)) {
        auto a = [&](Term term) { return lefts[(m * kTerms + term) * kPanel]; };
        auto b = [&](Term term) { return load<F32>(rights + (m * kTerms + term) * kPanel); };
        Interval own{a(kOwn) + b(kOwn), a(kScaledError) * b(kNorm) + a(kPlainError)};
        if (IsPlain ? !has_both_columns(m) : sources[m] < 0) return own;
        const F32 steps = load<F32>(tile + sources[m] * height * width);
        return Interval{own.middle + steps * a(kUnit) * b(kUnit),
                        own.radius + a(kNorm) * b(kScaledError)};
      };
      Gram gram;
      FOR_UNROLLED (int u = 0; u < kVariables; ++u)
        FOR_UNROLLED (int v = 0; v <= u; ++v) gram[u][v] = moment(moment_of(u, v));
      I32 is_short;
      if (IsPlain) {
        gram[kProduct][kProduct] -= gram[kProduct][kOne] * gram[kProduct][kOne];
        is_short = falls_short<kB>(gram, threshold);
      } else {
        const F32 kept = 1 - left.leverage[i] - load<F32>(right.leverage + first);
        if (n_covariates) remove_covariates(gram, n_covariates, kept, moment);
        is_short = falls_short<kOne>(gram, threshold) & (kept > 0);
      }
      for (u32 bits = clear_signs(U32(is_short)); bits; bits &= bits - 1) {
        const i64 j = first + __builtin_ctz(bits);
        if (j < right.n && (!upper || i < j)) emit(out, i, j);
      }
    }
  return out;
}

// Emits every pair that may reach the threshold. `sources` numbers each moment's matrix of
// products, and is negative where it has none.
Output screen_interactions(In<float, 3> products, In<i64> sources, const MomentSide& left,
                           const MomentSide& right, float threshold, bool upper, Output out) {
  const i64 n_moments = sources.shape[0];
  auto fits = [=](const MomentSide& side, i64 padded) {
    const i64* shape = side.terms.shape;
    return side.n <= padded && side.leverage.shape[0] == padded && shape[0] * kPanel == padded &&
           shape[1] == n_moments && shape[2] == kTerms && shape[3] == kPanel;
  };
  REQUIRE(fits(left, products.shape[1]) && fits(right, products.shape[2]));
  REQUIRE(n_moments >= kPlainMoments && out.capacity >= left.n * right.n);
  bool is_plain = n_moments == kPlainMoments;
  for (i64 m = 0; m < n_moments; ++m) {
    REQUIRE(sources[m] < products.shape[0]);
    is_plain &= has_both_columns(m) == (sources[m] >= 0);
  }
  const auto run = is_plain ? screen_moments<true> : screen_moments<false>;
  return run(products, sources, left, right, threshold, upper, out);
}

}  // namespace
}  // namespace kernels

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

// `sources` numbers each moment's matrix of products, and is negative where it has none.
struct MomentTile {
  static constexpr int kGiven = 6;
  In<float, 3> products;
  In<i64> sources;
  MomentSide left, right;
  float threshold;
  bool upper;
  i64 n_moments = sources.shape[0], height = products.shape[1], width = products.shape[2];
};

INLINE bool fits(const MomentSide& side, i64 padded, i64 n_moments) {
  const i64* shape = side.terms.shape;
  return side.n <= padded && side.leverage.shape[0] == padded && shape[0] * kPanel == padded &&
         shape[1] == n_moments && shape[2] == kTerms && shape[3] == kPanel;
}

// The moments of left column i with the vector of right columns from `first`.
class PairMoments {
 public:
  INLINE PairMoments(const MomentTile& tile, i64 i, i64 first)
      : lefts_(terms_of(tile.left, i)),
        rights_(terms_of(tile.right, first)),
        products_(tile.products + i * tile.width + first),
        size_(tile.height * tile.width) {}

  INLINE Interval without_product(i64 m) const {
    return {a(m, kOwn) + b(m, kOwn), a(m, kScaledError) * b(m, kNorm) + a(m, kPlainError)};
  }

  INLINE Interval with_product(i64 m, i64 source) const {
    const Interval own = without_product(m);
    return {own.middle + load<F32>(products_ + source * size_) * a(m, kUnit) * b(m, kUnit),
            own.radius + a(m, kNorm) * b(m, kScaledError)};
  }

 private:
  static INLINE const float* terms_of(const MomentSide& side, u64 column) {
    return side.terms + column / kPanel * kPanel * side.terms.shape[1] * kTerms + column % kPanel;
  }
  INLINE float a(i64 m, Term term) const { return lefts_[(m * kTerms + term) * kPanel]; }
  INLINE F32 b(i64 m, Term term) const { return load<F32>(rights_ + (m * kTerms + term) * kPanel); }

  const float *lefts_, *rights_, *products_;
  const i64 size_;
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

// At least the square of a value. The denominator is 0 where nothing is known.
struct SquaredBound {
  F32 numerator, denominator;

  // All bits are set in the lanes whose value is surely below the threshold.
  I32 is_below(float threshold) const { return numerator < threshold * threshold * denominator; }
};

// The variables before `First` have been eliminated.
template <int First>
INLINE SquaredBound eliminate(Gram& gram) {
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
  is_regular &= (product > 0) & (target > 0);
  return {both * both, F32(I32(product * target) & is_regular)};
}

// Without gaps or covariates, all but the product have the mean 0 already.
template <bool IsPlain>
INLINE u32 may_interact(const MomentTile& tile, i64 i, i64 first) {
  const PairMoments pair(tile, i, first);
  auto moment = [&](i64 m) __attribute__((always_inline)) {
    if (IsPlain ? !has_both_columns(m) : tile.sources[m] < 0) return pair.without_product(m);
    return pair.with_product(m, tile.sources[m]);
  };
  Gram gram;
  FOR_UNROLLED (int u = 0; u < kVariables; ++u)
    FOR_UNROLLED (int v = 0; v <= u; ++v) gram[u][v] = moment(moment_of(u, v));
  if (IsPlain) {
    gram[kProduct][kProduct] -= gram[kProduct][kOne] * gram[kProduct][kOne];
    return clear_signs(U32(eliminate<kB>(gram).is_below(tile.threshold)));
  }
  const F32 kept = 1 - tile.left.leverage[i] - load<F32>(tile.right.leverage + first);
  const i64 n_covariates = (tile.n_moments - kPlainMoments) / kVariables;
  if (n_covariates) remove_covariates(gram, n_covariates, kept, moment);
  return clear_signs(U32(eliminate<kOne>(gram).is_below(tile.threshold) & (kept > 0)));
}

template <bool IsPlain>
void screen_tile(const MomentTile& tile, Output& out) {
  const i64 height = tile.left.n, width = tile.right.n;
  for (i64 i = 0; i < height; ++i)
    for (i64 first = tile.upper ? i / kLanes * kLanes : 0; first < width; first += kLanes)
      for (u32 bits = may_interact<IsPlain>(tile, i, first); bits; bits &= bits - 1) {
        const i64 j = first + __builtin_ctz(bits);
        if (j < width && (!tile.upper || i < j)) emit(out, i, j);
      }
}

// Emits every pair that may reach the threshold.
Output screen_interactions(MomentTile tile, Output out) {
  REQUIRE(fits(tile.left, tile.height, tile.n_moments) &&
          fits(tile.right, tile.width, tile.n_moments));
  REQUIRE(tile.n_moments >= kPlainMoments && out.capacity >= tile.left.n * tile.right.n);
  bool is_plain = tile.n_moments == kPlainMoments;
  for (i64 m = 0; m < tile.n_moments; ++m) {
    REQUIRE(tile.sources[m] < tile.products.shape[0]);
    is_plain &= has_both_columns(m) == (tile.sources[m] >= 0);
  }
  if (is_plain)
    screen_tile<true>(tile, out);
  else
    screen_tile<false>(tile, out);
  return out;
}

}  // namespace
}  // namespace kernels

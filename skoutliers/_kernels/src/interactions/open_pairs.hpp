// The pairs that the bound from a sample of the rows leaves open, on all rows and in int8.
#pragma once

#include "factors.hpp"
#include "intervals.hpp"

namespace kernels {
namespace {

// a(term) and b(term) give those of a vector of pairs.
template <class Left, class Right>
INLINE Interval mean_of(U32 product, Left a, Factor left, Right b, Factor right) {
  const int i = left * kFactorTerms, j = right * kFactorTerms;
  return {__builtin_convertvector(I32(product), F32) * (a(i + kFactorStep) * b(j + kFactorStep)),
          a(i + kFactorError) * b(j + kFactorLength) + a(i + kFactorLength) * b(j + kFactorError)};
}

// A pair's products: four on the sample, that of kOfY, and four on the rest. Each four are those of
// u v, u (v^2 - 1), (u^2 - 1) v and the two squares.
constexpr int kProductWithY = 4, kFirstProducts = 5;

template <class Left, class Right>
INLINE Interval sampled_mean(int m, U32 product, Left a, Right b) {
  if (m == 0) return mean_of(product, a, kWeighted, b, kWeighted);
  return mean_of(product, a, Factor(kPlain + m / 2), b, Factor(kPlain + m % 2));
}

// `with_y` may have the products of kOfY, from finer factors and in steps of its own.
struct SampledTile {
  static constexpr int kGiven = 6;
  ByteFactors<In> left, right;
  WeightedRows rows;
  In<i32, 2> with_y;
  float threshold;
  bool upper;
  float share = float(rows.n_sampled) / float(rows.n_rows);
};

// Multiplies single pairs on the rest of the rows, and decides kPanel of them at a time.
class OpenPairs {
 public:
  OpenPairs(const SampledTile& tile, i64 stretch, float* bounds, Output& out)
      : tile_(tile),
        n_rows_(tile.rows.n_rest),
        n_starts_(2 * kParts * ceil_div(n_rows_, kRestRuns.rows)),
        bounds_(bounds),
        out_(out),
        starts_(stretch * n_starts_) {}

  // The right columns of the pairs to come. Each lane of each run starts at minus the sum of its
  // bytes, times the left side's shift.
  void hold(i64 first, i64 end) {
    first_ = first;
    U16* to = starts_;
    for (i64 j = first; j < end; ++j)
      for (i64 top = 0; top < n_rows_; top += kRestRuns.rows)
        for (int part = 0; part < kParts; ++part)
          for (int f = 0; f < 2; ++f) {
            const i8* from = tile_.right.right_rest + (2 * j + f) * n_rows_ + part * kBytes;
            U16 sum{};
            for (i64 r = top; r < smaller(n_rows_, top + kRestRuns.rows); r += kStep)
              sum -= add_bytes(load<U32>(from + r));
            *to++ = sum;
          }
  }

  // product(m) gives each of the first products.
  template <class Product>
  INLINE void add(i64 i, i64 j, Product product) {
    FOR_UNROLLED (int m = 0; m < kFirstProducts; ++m) products_[n_waiting_][m] = product(m);
    pairs_[n_waiting_][0] = i;
    pairs_[n_waiting_][1] = j;
    for (i64 k = 0; k < 2 * n_rows_; k += 64) {
      __builtin_prefetch(left_of(i) + k, 0, 2);
      __builtin_prefetch(right_of(j) + k, 0, 2);
    }
    if (++n_waiting_ == kPanel) decide();
  }

  // Emits the waiting pairs that may reach the threshold.
  __attribute__((noinline)) void decide() {
    for (int k = 0; k < n_waiting_; ++k)
      multiply(pairs_[k][0], pairs_[k][1], products_[k] + kFirstProducts);
    alignas(64) float terms[2][kColumnTerms][kPanel], products[kFirstProducts + 4][kPanel];
    transpose_block([&](int k) { return products_[k]; }, kFirstProducts + 4, products[0], kPanel);
    for (int side = 0; side < 2; ++side)
      transpose_block(
          [&](int k) { return (side ? tile_.right : tile_.left).terms_of(side, pairs_[k][side]); },
          kColumnTerms, terms[side][0], kPanel);
    for (int first = 0; first < n_waiting_; first += kLanes) {
      auto of = [&](int side) {
        return [=, &terms](int term) { return load<F32>(terms[side][term] + first); };
      };
      auto product = [&](int m) { return load<U32>(products[m] + first); };
      const SquaredBound bound = bound_of(product, of(0), of(1));
      for (u32 bits = clear_signs(U32(bound.is_below(tile_.threshold))); bits; bits &= bits - 1) {
        const int lane = __builtin_ctz(bits), k = first + lane;
        if (k >= n_waiting_) break;
        bounds_[out_.count] = __builtin_sqrtf(bound.numerator[lane] / bound.denominator[lane]);
        emit(out_, pairs_[k][0], pairs_[k][1]);
      }
    }
    out_.filtered += n_waiting_;
    n_waiting_ = 0;
  }

 private:
  static constexpr int kStep = kBytes > kRestRuns.step ? kBytes : kRestRuns.step;
  static constexpr int kParts = kStep / kBytes;

  INLINE const u8* left_of(i64 i) const {
    return tile_.left.left + (i + 1) * tile_.left.left.shape[1] - 2 * n_rows_;
  }
  INLINE const i8* right_of(i64 j) const { return tile_.right.right_rest + 2 * j * n_rows_; }

  template <class Product, class Left, class Right>
  INLINE SquaredBound bound_of(Product product, Left a, Right b) const {
    auto given = [](F32 value) { return Interval{value, kFloatError * (magnitude(value) + 1)}; };
    auto moment = [&](int m, F32 own) __attribute__((always_inline)) {
      const Interval sampled = sampled_mean(m, product(m), a, b);
      const Interval rest = mean_of(product(kFirstProducts + m), a, Factor(kRestPlain + m / 2), b,
                                    Factor(kRestPlain + m % 2));
      return Interval{tile_.share * sampled.middle + rest.middle + own,
                      tile_.share * sampled.radius + rest.radius + given(own).radius};
    };
    Gram gram;
    gram[kOne][kOne] = gram[kTarget][kTarget] = given(F32{} + 1);
    gram[kB][kOne] = given(b(kMean));
    gram[kA][kOne] = given(a(kMean));
    gram[kB][kB] = given(b(kMeanSquare) + 1);
    gram[kA][kA] = given(a(kMeanSquare) + 1);
    gram[kA][kB] = gram[kProduct][kOne] = moment(0, F32{});
    gram[kProduct][kB] = moment(1, a(kMean));
    gram[kProduct][kA] = moment(2, b(kMean));
    gram[kProduct][kProduct] = moment(3, a(kMeanSquare) + b(kMeanSquare) + 1);
    gram[kTarget][kOne] = given(F32{});
    gram[kTarget][kB] = given(b(kMeanWithY));
    gram[kTarget][kA] = given(a(kMeanWithY));
    gram[kTarget][kProduct] = mean_of(product(kProductWithY), a, kOfY, b, kOfY);
    return eliminate<kOne>(gram);
  }

  // The runs wrap around on the way, as in products/screen.hpp.
  INLINE void multiply(i64 i, i64 j, u32* products) const {
    const i64 n = n_rows_;
    const u8* left = left_of(i);
    const i8* right = right_of(j);
    const U16* starts = starts_ + (j - first_) * n_starts_;
    U32 sums[4] = {};
    for (i64 top = 0; top < n; top += kRestRuns.rows)
      FOR_UNROLLED (int part = 0; part < kParts; ++part, starts += 2) {
        U16 run[4];
        FOR_UNROLLED (int m = 0; m < 4; ++m) run[m] = starts[m % 2] * kShifts[m / 2];
        for (i64 r = top + part * kBytes, end = smaller(n, top + kRestRuns.rows); r < end;
             r += kRunRows)
          FOR_UNROLLED (int k = 0; k < kRunRows; k += kStep) {
            U32 a[2], b[2];
            FOR_UNROLLED (int f = 0; f < 2; ++f) {
              pin(a[f] = load<U32>(left + f * n + r + k));
              pin(b[f] = load<U32>(right + f * n + r + k));
            }
            FOR_UNROLLED (int m = 0; m < 4; ++m) pin(run[m] += U16(dot2(a[m / 2], b[m % 2])));
          }
        FOR_UNROLLED (int m = 0; m < 4; ++m) sums[m] += add_halves(I16(run[m]));
      }
    add_lanes(sums, products);
  }

  const SampledTile& tile_;
  const i64 n_rows_, n_starts_;
  float* const bounds_;
  Output& out_;
  Buffer<U16> starts_;
  i64 first_ = 0;
  int n_waiting_ = 0;
  i64 pairs_[kPanel][2] = {};
  u32 products_[kPanel][kPanel] = {};
};

}  // namespace
}  // namespace kernels

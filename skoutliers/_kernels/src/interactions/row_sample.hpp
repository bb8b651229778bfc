// The screen for complete columns, in int8. All pairs get their product with y, and a bound from a
// sample of the rows. The pairs that this leaves open take their other products on the rest.
#pragma once

#include "open_pairs.hpp"
#include "sampled_products.hpp"

namespace kernels {
namespace {

constexpr float kSampleSlack = 2e-3f;  // for float32, here and in the terms

// Rules out the lanes whose value is surely below the threshold.
class SampledBound {
 public:
  explicit SampledBound(const SampledTile& tile)
      : least_(tile.share * (1 - kSampleSlack) * tile.threshold * tile.threshold),
        for_main_(tile.share * (1 - kSampleSlack) - least_) {}

  // All bits are set in those lanes.
  template <class Product, class Left, class Right>
  INLINE I32 rules_out(Product product, Left a, Right b) const {
    auto square = [](F32 x) { return x * x; };
    const F32 both = sampled_mean(0, product(0), a, b).largest_size();
    const F32 apart = larger(1 - kSampleSlack - both, F32{});
    const Interval on_b = sampled_mean(1, product(1), a, b),
                   on_a = sampled_mean(2, product(2), a, b);
    const F32 squares =
        sampled_mean(3, product(3), a, b).least() + (1 - kSampleSlack) - square(both);
    const Interval with_y = mean_of(product(kProductWithY), a, kOfY, b, kOfY);

    // Each of the three has the factor `apart`, which spares the divisions.
    const F32 variance =
        apart * squares - square(on_a.largest_size()) - square(on_b.largest_size());
    const F32 with_product =
        magnitude(apart * with_y.middle -
                  (on_a.middle * a(kMeanWithY) + on_b.middle * b(kMeanWithY))) +
        (apart * with_y.radius +
         (on_a.radius * magnitude(a(kMeanWithY)) + on_b.radius * magnitude(b(kMeanWithY))));
    const F32 room = apart * (least_ + for_main_ * larger(a(kMainEffect), b(kMainEffect))) -
                     (a(kSampledEffect) + b(kSampledEffect));
    return square(with_product) < larger(variance, F32{}) * room;
  }

 private:
  const float least_, for_main_;
};

// A stretch of right columns stays in the second-level cache. One factor of kColumns of them stays
// in the first, while a band of left columns goes by.
class SampledScreen {
 public:
  SampledScreen(const SampledTile& tile, float* bounds, Output& out)
      : tile_(tile),
        out_(out),
        bound_(tile),
        stretch_(smaller(kMostStretch, larger<i64>(1, kStretchCells / tile.rows.depth / 64) * 64)),
        products_(tile, stretch_),
        right_terms_(stretch_ * kColumnTerms),
        open_(tile, stretch_, bounds, out) {}

  // False if it gave up.
  bool run() {
    i64 n_seen = kFreePairs;
    for (first_ = 0; first_ < tile_.right.n; first_ += stretch_) {
      const i64 end = smaller(first_ + stretch_, tile_.right.padded);
      hold(end);
      for (i64 top = 0; top < (tile_.upper ? smaller(tile_.left.n, end) : tile_.left.n);
           top += kBand) {
        const i64 lowest = tile_.upper ? larger(first_, top) : first_;
        products_.hold_band(top);
        for (i64 column = lowest; column < end; column += kColumns) screen(top, column);
        n_seen += kBand * (end - lowest);
        if (out_.count > n_seen / kPairsACandidate) return false;
      }
      open_.decide();
    }
    return true;
  }

 private:
  static constexpr i64 kMostStretch = 256, kStretchCells = kBandBytes * 2 / 3;
  static constexpr i64 kPairsACandidate = 100, kFreePairs = 50000;  // or int16 would cost less

  void hold(i64 end) {
    open_.hold(first_, end);
    products_.hold_stretch(first_, end);
    for (i64 j = first_; j < end; j += kPanel)
      transpose_block([&](int k) { return tile_.right.terms_of(1, j + k); }, kColumnTerms,
                      right_terms_ + (j - first_) * kColumnTerms, kPanel);
  }

  void screen(i64 top, u64 column) {
    Tile products[kTiles][kFirstProducts];
    products_.multiply(column, products);
    for (i64 r = 0; tile_.with_y && r < kBand; ++r)
      std::memcpy(products[r / kRows][kProductWithY][r % kRows],
                  tile_.with_y + (top + r) * tile_.right.padded + column, 2 * kBytes);
    for (i64 t = 0; t < kTiles; ++t) pass_on_open(top + t * kRows, column, products[t]);
  }

  __attribute__((noinline)) void pass_on_open(i64 top, i64 column,
                                              const Tile (&products)[kFirstProducts]) {
    constexpr int kInAWord = kRows * kColumns > 64 ? 64 / kColumns : kRows;  // rows
    for (int first = 0; first < kRows; first += kInAWord) {
      u64 bits = 0;
      FOR_LANES (int r = first; r < first + kInAWord; ++r)
        FOR_UNROLLED (int v = 0; v < 2; ++v) {
          const u64 j = column - first_ + v * kLanes;
          const float* left = tile_.left.terms_of(0, top + r);
          const float* right = right_terms_ + j / kPanel * kPanel * kColumnTerms + j % kPanel;
          const I32 closed =
              bound_.rules_out([&](int m) { return products[m][r][v]; },
                               [=](int term) { return left[term] - F32{}; },
                               [=](int term) { return load<F32>(right + term * kPanel); });
          bits |= u64(clear_signs(U32(closed))) << ((r - first) * kColumns + v * kLanes);
        }
      for (; bits; bits &= bits - 1) {
        const u64 cell = first * kColumns + __builtin_ctzll(bits);
        const i64 i = top + cell / kColumns, j = column + cell % kColumns;
        if (i < tile_.left.n && j < tile_.right.n && (!tile_.upper || i < j))
          open_.add(i, j, [&](int m) { return reinterpret_cast<const u32*>(products[m])[cell]; });
      }
    }
  }

  const SampledTile& tile_;
  Output& out_;
  const SampledBound bound_;
  const i64 stretch_;
  i64 first_ = 0;  // of the stretch
  SampledProducts products_;
  Buffer<float> right_terms_;  // those of kPanel columns lie side by side
  OpenPairs open_;
};

// Emits every pair that may reach the threshold, with a bound on its size that may be NaN. Counts
// the open pairs as `filtered`. If bytes let too many through, it stops and sets `next`.
Output screen_sampled(const SampledTile& tile, Out<float> bounds, Output out) {
  REQUIRE(tile.rows.is_whole() && tile.left.has(tile.rows) && tile.right.has(tile.rows));
  REQUIRE(out.capacity >= tile.left.n * tile.right.n && bounds.shape[0] == out.capacity);
  REQUIRE(!tile.with_y ||
          (tile.with_y.shape[0] == tile.left.padded && tile.with_y.shape[1] == tile.right.padded));
  if (!SampledScreen(tile, bounds, out).run()) out.next = 0;
  return out;
}

}  // namespace
}  // namespace kernels

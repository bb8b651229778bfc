// The screen for complete columns, in int8. All pairs get their product with y, and a bound from a
// sample of the rows. The pairs that this leaves open take their other products on the rest.
#pragma once

#include "open_pairs.hpp"
#include "products/product.hpp"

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

// The products of kRows left columns and kColumns right ones, a run at a time. They wrap around on
// the way, as in products/screen.hpp.
struct RunProducts {
  const u8* left;
  i64 stride;
  const i8* right[2];
  const U16 (*sums)[2];  // of the right columns: minus each half's, of the rows before each run

  // Of so many times kRunRows.
  INLINE void next(u64 length, u8 shift, ShortTile& part) {
    FOR_UNROLLED (int v = 0; v < 2; ++v) {
      const U16 start = (sums[length][v] - sums[0][v]) * shift;
      FOR_UNROLLED (int r = 0; r < kRows; ++r) part[r][v] = start;
    }
    sums += length;
    auto word = [this](int k, int r) { return load<u32>(left + r * stride + 4 * k); };
    do {
      add_steps<kRunRows / 4>(part, word, right);
      left += kRunRows;
    } while (--length);
  }
};

// A stretch of right columns stays in the second-level cache. One factor of kColumns of them stays
// in the first, while a band of left columns goes by.
class SampledScreen {
 public:
  SampledScreen(const SampledTile& tile, float* bounds, Output& out)
      : tile_(tile),
        out_(out),
        right_{tile.right.right},
        bound_(tile),
        n_sums_(right_.depth / kRunRows + 1),
        stretch_(smaller(kMostStretch, larger<i64>(1, kCached / 3 / tile.rows.depth / 64) * 64)),
        sums_(stretch_ / kColumns * n_sums_),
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
        for (i64 column = lowest; column < end; column += kColumns) screen(top, column);
        n_seen += kBand * (end - lowest);
        if (out_.count > n_seen / kPairsACandidate) return false;
      }
      open_.decide();
    }
    return true;
  }

 private:
  static constexpr i64 kMostStretch = 256, kBand = 2 * kPanel, kTiles = kBand / kRows;
  static constexpr int kRightFactorsTogether[] = {2, 1, 3};         // an order of the products
  static constexpr i64 kPairsACandidate = 100, kFreePairs = 50000;  // or int16 would cost less

  void hold(i64 end) {
    open_.hold(first_, end);
    for (i64 j = first_; j < end; j += kLanes) {
      U16 sum{}, (*to)[2] = sums_ + (j - first_) / kColumns * n_sums_;
      const i8* from = column_at(right_, j);
      for (i64 run = 0; run < n_sums_; ++run) {
        for (i64 k = 0; run && k < kRunRows / 4; ++k, from += 4 * kPanel)
          sum -= add_bytes(load<U32>(from));
        to[run][j / kLanes % 2] = sum;
      }
    }
    for (i64 j = first_; j < end; j += kPanel)
      transpose_block([&](int k) { return tile_.right.terms_of(1, j + k); }, kColumnTerms,
                      right_terms_ + (j - first_) * kColumnTerms, kPanel);
  }

  void screen(i64 top, u64 column) {
    const i64 depth = tile_.rows.depth, n = tile_.rows.n_sampled, stride = 3 * depth;
    const i8* right[2] = {column_at(right_, column), column_at(right_, column + kLanes)};
    auto from_rows = [&](i64 t, i64 left_row, u64 right_row) {
      return RunProducts{tile_.left.left + (top + t * kRows) * stride + left_row,
                         stride,
                         {right[0] + right_row * kPanel, right[1] + right_row * kPanel},
                         sums_ + (column - first_) / kColumns * n_sums_ + right_row / kRunRows};
    };
    Tile products[kTiles][kFirstProducts];
    for (i64 t = 0; t < kTiles; ++t)
      multiply_weighted(from_rows(t, 0, 0), products[t][0], products[t][kProductWithY]);
    for (const int m : kRightFactorsTogether)
      for (i64 t = 0; t < kTiles; ++t)
        multiply_sampled(from_rows(t, depth + m / 2 * n, depth + m % 2 * n), kShifts[m / 2],
                         products[t][m]);
    for (i64 r = 0; tile_.with_y && r < kBand; ++r)
      std::memcpy(products[r / kRows][kProductWithY][r % kRows],
                  tile_.with_y + (top + r) * tile_.right.padded + column, 2 * kBytes);
    for (i64 t = 0; t < kTiles; ++t) pass_on_open(top + t * kRows, column, products[t]);
  }

  // One multiplication gives both: each half of a run counts once, and then times its multiple.
  __attribute__((noinline)) void multiply_weighted(const RunProducts& from, Tile& plain,
                                                   Tile& with_y) const {
    RunProducts runs = from;
    const i64 n_sampled = tile_.rows.n_sampled / kRunRows;
    const i64 n_runs = tile_.with_y ? n_sampled : tile_.rows.depth / kRunRows;
    const i16* multiples = tile_.rows.multiples;
    clear(plain);
    clear(with_y);
    for (i64 run = 0; run < n_runs; ++run) {
      ShortTile part;
      runs.next(1, kShifts[0], part);
      if (run < n_sampled) widen_into(plain, part);
      const I16 times = I16(U32{} + load<u32>(multiples + 2 * run));
      FOR_UNROLLED (int r = 0; r < kRows; ++r)
        FOR_UNROLLED (int v = 0; v < 2; ++v)
          with_y[r][v] += U32(multiply_halves(I16(part[r][v]), times));
    }
  }

  __attribute__((noinline)) void multiply_sampled(const RunProducts& from, u8 shift,
                                                  Tile& product) const {
    RunProducts runs = from;
    clear(product);
    for (i64 n_left = tile_.rows.n_sampled; n_left > 0; n_left -= kSampledRuns.rows) {
      ShortTile part;
      runs.next(u64(smaller(kSampledRuns.rows, n_left)) / kRunRows, shift, part);
      widen_into(product, part);
    }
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
  const Packed right_;
  const SampledBound bound_;
  const i64 n_sums_, stretch_;
  i64 first_ = 0;  // of the stretch
  Buffer<U16[2]> sums_;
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

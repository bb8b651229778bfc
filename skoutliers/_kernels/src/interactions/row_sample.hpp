// The screen for complete columns, in int8. All pairs get their product with y, and a bound from a
// sample of the rows. The pairs that this leaves open take their other products on all rows.
#pragma once

#include "common/bits.hpp"
#include "open_pairs.hpp"
#include "products/product.hpp"

namespace kernels {
namespace {

constexpr float kSampleSlack = 2e-3f;  // for float32, here and in the terms

// A block of right columns of one factor, with the sum of each half of each run.
class RightBlock {
 public:
  explicit RightBlock(i64 most_columns, In<i8, 4> factor)
      : factor_{factor},
        n_runs_(factor_.depth / kRunRows),
        sums_(most_columns / kLanes * n_runs_) {}

  void hold(i64 first, i64 end) {
    first_ = first;
    U16* next = sums_;
    for (i64 column = first; column < end; column += kLanes)
      for (i64 top = 0; top < factor_.depth; top += kRunRows) {
        U16 sum{};
        for (i64 r = top; r < top + kRunRows; r += 4)
          sum += U16(dot2(U32{} + 0x01010101u, load<U32>(column_at(factor_, column) + r * kPanel)));
        *next++ = sum;
      }
  }

  // Adds the runs before `n_plain` to one tile, and those before `n_weighted` to another, each half
  // times its multiple. The runs wrap around on the way, as in products/screen.hpp.
  __attribute__((noinline)) void add(const u32* left, u8 shift, i64 column, i64 n_plain,
                                     Tile& plain, i64 n_weighted, const i16* multiples,
                                     Tile& weighted) const {
    const i8* from[2] = {column_at(factor_, column), column_at(factor_, column + kLanes)};
    const U16* sums = sums_ + (column - first_) / kLanes * n_runs_;
    for (i64 run = 0, end = larger(n_plain, n_weighted); run < end; ++run) {
      const U16 starts[2] = {sums[run] * u16(-shift), sums[n_runs_ + run] * u16(-shift)};
      ShortTile part;
      FOR_UNROLLED (int r = 0; r < kRows; ++r)
        FOR_UNROLLED (int v = 0; v < 2; ++v) part[r][v] = starts[v];
      add_in_shorts<kRunRows / 4>(part, left, from);
      if (run < n_plain) widen_into(plain, part);
      if (run >= n_weighted) continue;
      const I16 times = I16(U32{} + load<u32>(multiples + 2 * run));
      FOR_UNROLLED (int r = 0; r < kRows; ++r)
        FOR_UNROLLED (int v = 0; v < 2; ++v)
          weighted[r][v] += U32(multiply_halves(I16(part[r][v]), times));
    }
  }

 private:
  const Packed factor_;
  const i64 n_runs_;
  Buffer<U16> sums_;
  i64 first_ = 0;
};

// The sample's products of a factor and of its square with those of a partner, and that with y.
struct SampleProducts {
  F32 sampled[2][2], with_y;
};

// All bits are set in the lanes whose value is surely below the threshold. The sample has this
// share of the rows' weight. A scale of NaN leaves all pairs of its column open.
template <class Left, class Right>
INLINE I32 is_ruled_out(const SampleProducts& given, Left a, Right b, float share,
                        float threshold) {
  const F32 scales = a(kScale) * b(kScale);
  Interval both = mean_of(given.sampled[0][0], a, kLeft, b, kRight);
  both.middle -= a(kMean) * b(kMean) * scales;
  const Interval on_b = mean_of(given.sampled[0][1], a, kLeft, b, kRightSquare);
  const Interval on_a = mean_of(given.sampled[1][0], a, kLeftSquare, b, kRight);
  const Interval fourth = mean_of(given.sampled[1][1], a, kLeftSquare, b, kRightSquare);
  auto square = [](F32 x) { return x * x; };
  const F32 apart = 1 - kSampleSlack - both.largest_size();
  const F32 squares = (fourth.least() + 1) * (1 - kSampleSlack) - square(both.largest_size());
  const F32 variance = apart * squares - square(on_a.largest_size() + kSampleSlack) -
                       square(on_b.largest_size() + kSampleSlack);

  // The means with y, on all rows, of the columns as the sample standardises them.
  const Interval whole = mean_of(given.with_y, a, kLeftOfY, b, kRightOfY);
  const F32 product = (whole.middle - a(kMean) * b(kMain) - b(kMean) * a(kMain)) * scales;
  const F32 with_a = a(kMain) * a(kScale), with_b = b(kMain) * b(kScale);
  const F32 with_product =
      magnitude(apart * product - on_a.middle * with_a - on_b.middle * with_b) +
      apart * whole.radius * scales + (on_a.radius + kSampleSlack) * magnitude(with_a) +
      (on_b.radius + kSampleSlack) * magnitude(with_b);

  // Each of the three has the factor `apart`, which spares the divisions.
  const float kept = share * (1 - kSampleSlack), least = threshold * threshold;
  const F32 allowed =
      kept * least + kept * (1 - least) * larger(square(a(kMain)), square(b(kMain)));
  const F32 room = apart * allowed - square(with_a) - square(with_b);
  return (apart > 0) & (variance > 0) & (square(with_product) < variance * room);
}

// `with_y` may have the products of kLeftOfY and kRightOfY, from finer factors.
struct SampledTile {
  static constexpr int kGiven = 7;
  ByteFactors<In> left, right;
  WeightedRows rows;
  In<float, 2> with_y;
  float share, threshold;
  bool upper;
};

// Takes a stretch of right columns at a time. Its bytes stay in the cache: first those for the
// sample, and then those for the open pairs.
class SampledScreen {
 public:
  SampledScreen(const SampledTile& tile, Output& out)
      : tile_(tile),
        out_(out),
        stretch_(smaller(kMostStretch, larger<i64>(1, kCached / 2 / tile.rows.depth / 64) * 64)),
        rights_{RightBlock(stretch_, tile.right.right),
                RightBlock(stretch_, tile.right.right_square)},
        lefts_{Buffer<u32>(kRows * tile.rows.depth / 4),
               Buffer<u32>(kRows * tile.rows.n_sampled / 4)},
        right_terms_(stretch_ / kLanes * kColumnTerms),
        open_(tile.left, tile.right, stretch_, tile.threshold, out) {}

  // False if it gave up.
  bool run() {
    i64 n_seen = 0;
    for (i64 first = 0; first < tile_.right.n; first += stretch_) {
      const i64 end = smaller(first + stretch_, tile_.right.padded);
      hold(first, end);
      for (i64 top = 0; top < (tile_.upper ? smaller(tile_.left.n, end) : tile_.left.n);
           top += kRows) {
        shift_rows({tile_.left.left}, top, kShifts[0], lefts_[0]);
        shift_rows({tile_.left.left_square}, top, kShifts[1], lefts_[1]);
        std::memset(marks_, 0, sizeof marks_);
        const i64 lowest = tile_.upper ? larger(first, top / kColumns * kColumns) : first;
        for (i64 column = lowest; column < end; column += kColumns) mark(top, column, first);
        for (i64 i = top; i < smaller(top + kRows, tile_.left.n); ++i) list_open(i, first);
        n_seen += kRows * (end - lowest);
      }
      if (!open_.decide(first, end, n_seen / kPairsACandidate + kFreeCandidates)) return false;
    }
    return true;
  }

 private:
  static constexpr i64 kMostStretch = 256;
  static constexpr i64 kPairsACandidate = 100, kFreeCandidates = 512;  // or int16 would cost less

  void hold(i64 first, i64 end) {
    for (RightBlock& block : rights_) block.hold(first, end);
    F32* next = right_terms_;
    for (i64 j = first; j < end; j += kLanes)
      for (int term = 0; term < kColumnTerms; ++term)
        *next++ = load<F32>(tile_.right.terms + term * tile_.right.padded + j);
  }

  // Sets a bit for each open pair of kRows left columns and kColumns right ones.
  __attribute__((noinline)) void mark(i64 top, i64 column, i64 first) {
    const i64 n_runs = tile_.rows.depth / kRunRows, n_sampled = tile_.rows.n_sampled / kRunRows;
    const float *finer = tile_.with_y, share = tile_.share, threshold = tile_.threshold;
    Tile sampled[2][2], whole;
    clear(whole);
    for (int j = 0; j < 2; ++j)
      for (int i = 0; i < 2; ++i) {
        clear(sampled[i][j]);
        rights_[j].add(lefts_[i], kShifts[i], column, n_sampled, sampled[i][j],
                       i || j || finer ? 0 : n_runs, tile_.rows.multiples, whole);
      }
    const i64 width = tile_.right.padded;
    for (int v = 0; v < 2; ++v) {
      const u64 j = column + v * kLanes, place = j - first;
      auto b = [own = right_terms_ + place / kLanes * kColumnTerms](int term) { return own[term]; };
      for (int r = 0; r < kRows; ++r) {
        auto a = [own = open_.left_record(top + r)](int term) { return own[term] - F32{}; };
        auto real = [=](const Tile& sums) { return __builtin_convertvector(I32(sums[r][v]), F32); };
        const SampleProducts given{{{real(sampled[0][0]), real(sampled[0][1])},
                                    {real(sampled[1][0]), real(sampled[1][1])}},
                                   finer ? load<F32>(finer + (top + r) * width + j) : real(whole)};
        store(with_y_[r] + place, given.with_y);
        const I32 closed = is_ruled_out(given, a, b, share, threshold);
        marks_[r][place / 64] |= u64(clear_signs(U32(closed))) << place % 64;
      }
    }
  }

  void list_open(i64 i, i64 first) {
    auto below = [](i64 n) { return n <= 0 ? 0 : ~u64(0) >> larger<i64>(0, 64 - n); };
    i32 partners[kMostStretch + kSpareBits];
    i64 count = 0;
    for (i64 column = first; column < first + stretch_; column += 64) {
      const u64 allowed = below(tile_.right.n - column) & ~below(tile_.upper ? i + 1 - column : 0);
      count +=
          list_bits(marks_[i % kRows][(column - first) / 64] & allowed, column, partners + count);
    }
    for (i64 k = 0; k < count; ++k)
      open_.add(i, partners[k], with_y_[i % kRows][partners[k] - first]);
    out_.filtered += count;
  }

  const SampledTile tile_;
  Output& out_;
  const i64 stretch_;
  RightBlock rights_[2];
  Buffer<u32> lefts_[2];
  Buffer<F32> right_terms_;  // those of each vector of columns lie together
  alignas(64) float with_y_[kRows][kMostStretch];
  u64 marks_[kRows][kMostStretch / 64];
  OpenPairs open_;
};

// Emits every pair that may reach the threshold, and counts the open ones as `filtered`. If bytes
// let too many through, it stops and sets `next`.
Output screen_sampled(const SampledTile& tile, Output out) {
  const auto& [left, right, rows, with_y, share, threshold, upper] = tile;
  REQUIRE(rows.is_whole() && left.has(rows) && right.has(rows) && out.capacity >= left.n * right.n);
  REQUIRE(!with_y || (with_y.shape[0] == left.padded && with_y.shape[1] == right.padded));
  if (!SampledScreen(tile, out).run()) out.next = 0;
  return out;
}

}  // namespace
}  // namespace kernels

// A bound on interactions from a sample of the rows, and the pairs that it leaves open.
#pragma once

#include "intervals.hpp"
#include "products/shorts.hpp"

namespace kernels {
namespace {

// Of a column: its mean and 1 / its standard deviation in the sample. Its main effect, which is its
// mean with y on all rows. What the partner's main effect can be off by, times the mean. The
// largest size of the main effect, times the scale, and the least square of it.
enum SampledTerm { kMean, kScale, kMain, kMeanError, kLargestMain, kLeastSquare, kSampledTerms };

// The moments are the means of ab, ab^2, a^2 b and a^2 b^2, for columns standardised in the sample.
struct SampledSide {
  static constexpr int kGiven = 2;
  MomentSide moments;
  In<float, 2> columns;  // [kSampledTerms][column]
};

constexpr int kSampledMoments = 4;
constexpr float kSampleSlack = 2e-3f;  // for float32, here and in the terms

// The tile's first four products are the sample's, which has this share of the rows. Emits every
// pair that may reach the threshold. A scale of NaN lets all pairs of its column through.
Output bound_interactions(MomentTile tile, SampledSide left, SampledSide right, float share,
                          Output out) {
  constexpr int kDecisive = moment_of(kTarget, kProduct);
  auto suits = [](const SampledSide& side, i64 padded) {
    return fits(side.moments, padded, kSampledMoments) && side.columns.shape[0] == kSampledTerms &&
           side.columns.shape[1] == padded;
  };
  require_shapes(tile);
  REQUIRE(is_plain(tile) && tile.sources[kDecisive] == kSampledMoments);
  REQUIRE(suits(left, tile.height) && suits(right, tile.width));
  const float square = tile.threshold * tile.threshold, kept = share * (1 - kSampleSlack);
  const float least_share = kept * square, main_share = kept * (1 - square);
  return screen_tile(tile, out, [&](i64 i, i64 first) {
    auto a = [&](SampledTerm term) { return F32{} + left.columns[term * tile.height + i]; };
    auto b = [&](SampledTerm term) { return load<F32>(right.columns + term * tile.width + first); };
    const PairMoments sample(tile, left.moments, right.moments, i, first);
    const F32 both = sample.with_product(0, 0).largest_size(), apart = 1 - kSampleSlack - both;
    const F32 on_b = sample.with_product(1, 1).largest_size() + kSampleSlack;
    const F32 on_a = sample.with_product(2, 2).largest_size() + kSampleSlack;
    const F32 squares = sample.with_product(3, 3).least() * (1 - kSampleSlack) - both * both;
    const F32 variance = apart * squares - on_a * on_a - on_b * on_b;

    // The means with y, on all rows, of the columns as the sample standardises them.
    const PairMoments whole(tile, tile.left, tile.right, i, first);
    Interval product = whole.with_product(kDecisive, kSampledMoments);
    product.middle -= a(kMean) * b(kMain) + b(kMean) * a(kMain);
    product.radius += a(kMeanError) + b(kMeanError);
    const F32 with_a = a(kLargestMain), with_b = b(kLargestMain);
    const F32 with_product =
        apart * product.largest_size() * a(kScale) * b(kScale) + on_a * with_a + on_b * with_b;

    // Each of the three has the factor `apart`, which spares the divisions.
    const F32 allowed = least_share + main_share * larger(a(kLeastSquare), b(kLeastSquare));
    const F32 room = apart * allowed - with_a * with_a - with_b * with_b;
    return clear_signs(
        U32((apart > 0) & (variance > 0) & (with_product * with_product < variance * room)));
  });
}

// Each side is [column][2][rows], as `round_to_shorts` rounds them. Writes a listed pair's four
// products in steps, each to its matrix.
void multiply_listed(In<i16, 3> left, In<i16, 3> right, In<i32, 2> pairs, Out<float, 3> products) {
  const i64 rows = left.shape[2], height = left.shape[0], width = right.shape[0];
  REQUIRE(left.shape[1] == 2 && right.shape[1] == 2 && right.shape[2] == rows &&
          rows % kRowStep == 0);
  REQUIRE(products.shape[0] >= 4 && products.shape[1] == height && products.shape[2] == width);
  REQUIRE(pairs.shape[1] == 2);
  for (i64 k = 0; k < pairs.shape[0]; ++k) {
    const i64 i = pairs[2 * k], j = pairs[2 * k + 1];
    REQUIRE(u64(i) < u64(height) && u64(j) < u64(width));
    const i16 *a = left + 2 * i * rows, *b = right + 2 * j * rows;
    const i16* next = right + 2 * rows * pairs[2 * smaller(k + 1, pairs.shape[0] - 1) + 1];
    float totals[4] = {};
    for (i64 top = 0; top < rows; top += kShortRunRows) {
      I32 sums[4] = {};
      for (i64 r = top, end = smaller(rows, top + kShortRunRows); r < end; r += kRowStep) {
        FOR_UNROLLED (int line = 0; line < 4; ++line)
          __builtin_prefetch(next + 2 * r + 32 * line, 0, 2);
        FOR_UNROLLED (int v = 0; v < kRowStep; v += kShorts) {
          I16 own[2] = {load<I16>(a + r + v), load<I16>(a + rows + r + v)};
          I16 other[2] = {load<I16>(b + r + v), load<I16>(b + rows + r + v)};
          FOR_UNROLLED (int side = 0; side < 2; ++side) pin(other[side]);
          FOR_UNROLLED (int m = 0; m < 4; ++m) {
            I32 product = multiply_halves(own[m / 2], other[m % 2]);
            pin(product);
            pin(sums[m] += product);
          }
        }
      }
      FOR_UNROLLED (int m = 0; m < 4; ++m) totals[m] += float(i32(add_lanes(U32(sums[m]))));
    }
    FOR_UNROLLED (int m = 0; m < 4; ++m) products[(m * height + i) * width + j] = totals[m];
  }
}

// Emits the listed pairs that may reach the threshold. The others' products may be anything.
Output screen_listed_interactions(MomentTile tile, In<i32, 2> pairs, Output out) {
  require_shapes(tile);
  REQUIRE(is_plain(tile) && pairs.shape[1] == 2 && out.capacity >= pairs.shape[0]);
  u32 bits = 0;
  for (i64 k = 0, known = -1; k < pairs.shape[0]; ++k) {
    const i64 i = pairs[2 * k], j = pairs[2 * k + 1], first = j / kLanes * kLanes;
    REQUIRE(u64(i) < u64(tile.height) && u64(j) < u64(tile.width));
    if (known != i * tile.width + first) bits = may_interact<true>(tile, i, first);
    known = i * tile.width + first;
    if (bits >> (j - first) & 1) emit(out, i, j);
  }
  return out;
}

}  // namespace
}  // namespace kernels

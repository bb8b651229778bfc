// The screen for complete columns, in int8. All pairs get their product with y, and a bound from a
// sample of the rows. The pairs that this leaves open take their other products on all rows.
#pragma once

#include "factors.hpp"
#include "intervals.hpp"
#include "products/byte_dots.hpp"
#include "products/product.hpp"

namespace kernels {
namespace {

constexpr float kSampleSlack = 2e-3f;  // for float32, here and in the terms

// a(term) and b(term) give those of a vector of pairs.
template <class Left, class Right>
INLINE Interval mean_of(F32 product, Left a, Factor left, Right b, Factor right) {
  const int i = left * kFactorTerms, j = right * kFactorTerms;
  return {product * a(i + kFactorStep) * b(j + kFactorStep),
          a(i + kFactorError) * b(j + kFactorLength) + a(i + kFactorLength) * b(j + kFactorError)};
}

// Asks for a part of what the left columns from `top` will need for their open pairs, and for a
// part of the next panel's packed factors.
INLINE void fetch_ahead(const ByteFactors<In>& side, i64 top, i64 part, i64 n_parts) {
  auto fetch = [&](const i8* factor, i64 first, i64 depth) {
    const i64 n_lines = kRows * depth / 64, each = u32(n_lines) / u32(n_parts) + 1;
    for (i64 line = part * each, end = smaller(n_lines, line + each); line < end; ++line)
      __builtin_prefetch(factor + first * depth + 64 * line, 0, 2);
  };
  fetch(side.columns, top, 2 * side.columns.shape[2]);
  if (top + kPanel >= side.padded) return;
  fetch(side.left, top + kPanel, 4 * side.left.shape[1]);
  fetch(side.left_square, top + kPanel, 4 * side.left_square.shape[1]);
}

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
      FOR_LANES (int k = 0; k < kRunRows / 16; ++k) add_in_shorts<4>(part, left, from);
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

// Takes the products of kPlain and kSquare for single pairs, and decides a vector of them at a
// time.
class OpenPairs {
 public:
  OpenPairs(const ByteFactors<In>& left, const ByteFactors<In>& right, float threshold, Output& out)
      : left_(left),
        right_(right),
        depth_(left.columns.shape[2]),
        threshold_(threshold),
        out_(out),
        shifted_(2 * depth_),
        records_{Buffer<float>(left.padded * kPanel), Buffer<float>(right.padded * kPanel)} {
    write_records(left, records_[0]);
    write_records(right, records_[1]);
  }

  // `with_y` has the product of kLeftOfY and kRightOfY for each right column.
  void add(i64 i, const i32* partners, i64 n, const float* with_y) {
    shift_column(left_.columns + 2 * i * depth_, 2 * depth_, shifted_);
    for (i64 k = 0; k < n; ++k) {
      multiply(right_.columns + 2 * partners[k] * depth_, products_[n_]);
      with_y_[n_] = with_y[partners[k]];
      columns_[0][n_] = i32(i);
      columns_[1][n_] = partners[k];
      if (++n_ == kPanel) finish();
    }
  }

  __attribute__((noinline)) void finish() {
    alignas(64) float terms[2][kBlockCells];
    for (int side = 0; side < 2; ++side)
      transpose_block([&](int k) { return records_[side] + columns_[side][k] * kPanel; }, kPanel,
                      terms[side], kPanel);
    for (int first = 0; first < n_; first += kLanes) {
      auto of = [&](int side) {
        return [=, &terms](int term) {
          return load<F32>(terms[side] + (term - kFirstTerm) * kPanel + first);
        };
      };
      for (u32 bits = clear_signs(U32(fall_short(first, of(0), of(1)))); bits; bits &= bits - 1)
        if (const int k = first + __builtin_ctz(bits); k < n_)
          emit(out_, columns_[0][k], columns_[1][k]);
    }
    n_ = 0;
  }

 private:
  // A column's record has those of its terms that are on all rows.
  static constexpr int kFirstTerm = kLeftOfY * kFactorTerms;
  static_assert(kSquareSum - kFirstTerm < kPanel);

  static void write_records(const ByteFactors<In>& side, float* to) {
    for (i64 c = 0; c < side.padded; c += kPanel)
      transpose_block([&](int k) { return side.terms + (kFirstTerm + k) * side.padded + c; },
                      kPanel, to + c * kPanel, kPanel);
  }

  template <class Left, class Right>
  INLINE I32 fall_short(int first, Left a, Right b) const {
    u32 products[4][kLanes];
    FOR_LANES (int l = 0; l < kLanes; ++l)
      FOR_UNROLLED (int m = 0; m < 4; ++m) products[m][l] = products_[first + l][m];
    auto moment = [&](int i, int j) __attribute__((always_inline)) {
      const U32 product = load<U32>(products[2 * i + j]) -
                          U32(__builtin_convertvector(b(kPlainSum + j), I32)) * kShift;
      return mean_of(__builtin_convertvector(I32(product), F32), a, Factor(kPlain + i), b,
                     Factor(kPlain + j));
    };
    auto given = [](F32 value) { return Interval{value, F32{} + kFloatError}; };
    Gram gram;
    gram[kB][kB] = gram[kA][kA] = gram[kTarget][kTarget] = given(F32{} + 1);
    gram[kA][kB] = moment(0, 0);
    gram[kProduct][kB] = moment(0, 1);
    gram[kProduct][kA] = moment(1, 0);
    gram[kProduct][kProduct] = moment(1, 1);
    gram[kProduct][kProduct] -= given(F32{} - 1);
    gram[kProduct][kProduct] -= gram[kA][kB] * gram[kA][kB];
    gram[kTarget][kB] = given(b(kMain));
    gram[kTarget][kA] = given(a(kMain));
    gram[kTarget][kProduct] = mean_of(load<F32>(with_y_ + first), a, kLeftOfY, b, kRightOfY);
    return falls_short<kB>(gram, threshold_);
  }

  // Two steps of rows fit 16 bits.
  __attribute__((noinline)) void multiply(const i8* partner, u32* products) const {
    const u8* own[2] = {shifted_, shifted_ + depth_};
    const i8* other[2] = {partner, partner + depth_};
    U32 sums[4] = {};
    auto add = [&](int n_steps) __attribute__((always_inline)) {
      I16 halves[4];
      FOR_UNROLLED (int step = 0; step < n_steps; ++step) {
        U32 a[2], b[2];
        FOR_UNROLLED (int f = 0; f < 2; ++f) {
          pin(a[f] = load<U32>(own[f] + step * kBytes));
          pin(b[f] = load<U32>(other[f] + step * kBytes));
        }
        FOR_UNROLLED (int m = 0; m < 4; ++m)
          halves[m] = step ? halves[m] + dot2(a[m / 2], b[m % 2]) : dot2(a[m / 2], b[m % 2]);
      }
      FOR_UNROLLED (int m = 0; m < 4; ++m) {
        U32 wide = add_halves(halves[m]);
        pin(wide);
        pin(sums[m] += wide);
      }
      FOR_UNROLLED (int f = 0; f < 2; ++f) {
        own[f] += n_steps * kBytes;
        other[f] += n_steps * kBytes;
      }
    };
    _Pragma("GCC unroll 2") for (i64 left = depth_ / (2 * kBytes); left; --left) add(2);
    if (depth_ % (2 * kBytes)) add(1);
    add_lanes(sums, products);
  }

  const ByteFactors<In> left_, right_;
  const i64 depth_;
  const float threshold_;
  Output& out_;
  Buffer<u8> shifted_;
  Buffer<float> records_[2];
  int n_ = 0;  // pairs that wait
  u32 products_[kPanel][4] = {};
  float with_y_[kPanel] = {};
  i32 columns_[2][kPanel] = {};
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

// Emits every pair that may reach the threshold. `with_y` may have the products of kLeftOfY and
// kRightOfY, from finer factors. If bytes let too many pairs through, it stops and sets `next`.
Output screen_sampled(const ByteFactors<In>& left, const ByteFactors<In>& right,
                      const WeightedRows& rows, In<float, 2> with_y, float share, float threshold,
                      bool upper, Output out) {
  REQUIRE(rows.is_whole() && left.has(rows) && right.has(rows) && out.capacity >= left.n * right.n);
  REQUIRE(!with_y || (with_y.shape[0] == left.padded && with_y.shape[1] == right.padded));
  constexpr i64 kStretchBytes = 3;  // for each row of a right column, about
  constexpr i64 kPairsACandidate = 100, kFreeCandidates = 512;  // at which int16 would cost less
  const i64 stretch =
      smaller<i64>(256, larger<i64>(1, kCached / kStretchBytes / rows.depth / 32) * 32);
  const i64 n_runs = rows.depth / kRunRows, n_sampled = rows.n_sampled / kRunRows;
  RightBlock rights[2] = {RightBlock(stretch, right.right),
                          RightBlock(stretch, right.right_square)};
  Buffer<u32> shifted(2 * kRows * rows.depth / 4);
  u32* const lefts[2] = {shifted, shifted + kRows * rows.depth / 4};
  Buffer<float> decisive(kRows * right.padded);
  Buffer<i32> partners(kRows * stretch);
  OpenPairs open(left, right, threshold, out);
  i64 n_seen = 0;
  for (i64 first = 0; first < right.n; first += stretch) {
    const i64 end = smaller(first + stretch, right.padded);
    for (RightBlock& block : rights) block.hold(first, end);
    for (i64 top = 0; top < (upper ? smaller(left.n, end) : left.n); top += kRows) {
      shift_rows({left.left}, top, kLeftShifts[0], lefts[0]);
      shift_rows({left.left_square}, top, kLeftShifts[1], lefts[1]);
      i64 counts[kRows] = {};
      for (i64 column = upper ? larger(first, top / kColumns * kColumns) : first; column < end;
           column += kColumns) {
        Tile sampled[2][2], whole;
        clear(whole);
        for (int j = 0; j < 2; ++j)
          for (int i = 0; i < 2; ++i) {
            fetch_ahead(left, top, (column - first) / kColumns * 4 + 2 * j + i,
                        (end - first) / kColumns * 4);
            clear(sampled[i][j]);
            rights[j].add(lefts[i], kLeftShifts[i], column, n_sampled, sampled[i][j],
                          i || j || with_y ? 0 : n_runs, rows.multiples, whole);
          }
        for (int v = 0; v < 2; ++v)
          for (i64 r = 0, j = column + v * kLanes; r < smaller<i64>(kRows, left.n - top); ++r) {
            auto a = [own = left.terms + top + r, step = left.padded](int term) {
              return own[term * step] - F32{};
            };
            auto b = [own = right.terms + j, step = right.padded](int term) {
              return load<F32>(own + term * step);
            };
            auto real = [=](const Tile& tile) {
              return __builtin_convertvector(I32(tile[r][v]), F32);
            };
            const SampleProducts given{
                {{real(sampled[0][0]), real(sampled[0][1])},
                 {real(sampled[1][0]), real(sampled[1][1])}},
                with_y ? load<F32>(with_y + (top + r) * right.padded + j) : real(whole)};
            store(decisive + r * right.padded + j, given.with_y);
            u32 bits = clear_signs(U32(is_ruled_out(given, a, b, share, threshold)));
            for (; bits; bits &= bits - 1) {
              const i64 partner = j + __builtin_ctz(bits);
              partners[r * stretch + counts[r]] = i32(partner);
              counts[r] += partner < right.n && (!upper || top + r < partner);
            }
          }
        n_seen += kRows * kColumns;
      }
      for (int r = 0; r < kRows; ++r) {
        if (counts[r])
          open.add(top + r, partners + r * stretch, counts[r], decisive + r * right.padded);
        out.filtered += counts[r];
      }
      if (out.count > n_seen / kPairsACandidate + kFreeCandidates) {
        out.next = 0;
        return out;
      }
    }
  }
  open.finish();
  return out;
}

}  // namespace
}  // namespace kernels

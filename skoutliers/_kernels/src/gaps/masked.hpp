// The masked product: from the product of unit columns, the pairs that may reach rho on their
// shared rows. A column's sums on those rows are taken once for each pattern of gaps that it meets,
// from the pattern's gaps or from its other rows, whichever are fewer.
#pragma once

#include "shared_rows.hpp"

namespace kernels {
namespace {

// Unit columns as `standardise` writes them. If there are `moves`, they say for each column how far
// preparing it again, on the rows that it shares with a partner, can move it.
struct Units {
  static constexpr int kGiven = 3;
  In<float, 2> data;
  In<Moments> moments;
  In<float> moves;
  i64 rows = data.shape[0], stride = data.shape[1], n = moments.shape[0];
};

// Column c has the gaps of pattern which[c]: a row of bits, one for each row of the table.
struct Patterns {
  static constexpr int kGiven = 2;
  In<u8, 2> bits;
  In<i32> which;
  i64 n = bits.shape[0], bytes = bits.shape[1];
};

// For each column, a bit for each row.
void gap_bits(Units units, Out<u8, 2> bits) {
  const i64 bytes = bits.shape[1];
  REQUIRE(bits.shape[0] == units.n && 8 * bytes == padded_rows(units.rows));
  for (i64 byte = 0; byte < bytes; byte += 4)
    for (i64 first = 0; first < units.n; first += kLanes) {
      U32 word{};
      for (i64 r = smaller(units.rows, 8 * byte + 32) - 1; r >= 8 * byte; --r)
        word = 2 * word - U32(load<U32>(units.data + r * units.stride + first) == kGapBits);
      for (i64 l = 0; l < smaller<i64>(kLanes, units.n - first); ++l)
        store<u32>(bits + (first + l) * bytes + byte, word[l]);
    }
}

constexpr i64 kHeld = 512;  // rows in a slice

// For each slice and pattern: its gaps or its other rows, whichever the whole pattern has fewer of.
class ListedRows {
 public:
  ListedRows(const Patterns& patterns, i64 rows)
      : n_gaps(patterns.n),
        size(count(patterns, rows)),
        n_(patterns.n),
        starts_(ceil_div(rows, kHeld) * n_ + 1),
        rows_(size) {
    i64 *start = starts_, at = 0;
    for (i64 top = 0; top < rows; top += kHeld)
      for (i64 p = 0; p < n_; ++p) {
        *start++ = at;
        for (i64 first = top; first < smaller(rows, top + kHeld); first += 64) {
          u64 word = load<u64>(patterns.bits + p * patterns.bytes + first / 8);
          if (n_gaps[p] < 0) word = ~word;
          if (rows - first < 64) word &= (u64(1) << (rows - first)) - 1;
          for (; word; word &= word - 1) rows_[at++] = u16(first - top + __builtin_ctzll(word));
        }
      }
    *start = at;
  }

  Buffer<i64> n_gaps;  // -1 where the other rows are listed
  const i64 size;

  const u16* begin(i64 top, i64 pattern) const {
    return rows_ + starts_[top / kHeld * n_ + pattern];
  }

 private:
  i64 count(const Patterns& patterns, i64 rows) {
    i64 total = 0;
    for (i64 p = 0; p < patterns.n; ++p) {
      i64 gaps = 0;
      for (i64 b = 0; b < patterns.bytes; b += 8)
        gaps += __builtin_popcountll(load<u64>(patterns.bits + p * patterns.bytes + b));
      n_gaps[p] = 2 * gaps <= rows ? gaps : -1;
      total += smaller(gaps, rows - gaps);
    }
    return total;
  }

  const i64 n_;
  Buffer<i64> starts_;
  Buffer<u16> rows_;
};

// The columns of one side, on the rows of each of the other side's patterns.
class SideSums {
 public:
  // The right side gives means in place of sums. Each lies in the order in which it will be read.
  SideSums(const Units& units, const Patterns& patterns, const SharedRows& rule, float error,
           bool is_right)
      : units_(units),
        rule_(rule),
        error_(error),
        as_means_(is_right),
        vectors_(ceil_div(units.n, kWide) * 2),
        pattern_step_(is_right ? vectors_ + 1 : 1),
        vector_step_(is_right ? 1 : patterns.n),
        results_(patterns.n * (vectors_ + 1)) {
    const ListedRows listed(patterns, units.rows);
    Buffer<Row> panel(smaller(units.rows, kHeld));
    Buffer<Totals> partial(units.rows > kHeld ? 2 * patterns.n : 0);
    for (i64 first = 0; first < units.n; first += kWide) {
      Motion motions[2];
      for (int l = 0; l < kWide; ++l) {
        const i64 c = smaller(first + l, units.n - 1);
        motions[l / kLanes].for_each[l % kLanes] = drift_of(units.moments[c], rule);
        motions[l / kLanes].for_any[l % kLanes] = units.moves ? units.moves[c] : 0;
      }
      Whole whole[2] = {};
      for (i64 top = 0; top < units.rows; top += kHeld) {
        hold(first, top, panel, whole);
        const Totals all[2] = {whole[0].rounded(), whole[1].rounded()};
        for (i64 p = 0; p < patterns.n; ++p) {
          Totals own[2];
          add_rows(panel, listed.begin(top, p), listed.begin(top, p + 1), own);
          FOR_UNROLLED (int v = 0; v < 2; ++v) {
            if (top) own[v].add(partial[2 * p + v]);
            if (top + kHeld < units.rows)
              partial[2 * p + v] = own[v];
            else
              at(p, first + v * kLanes) = finish(own[v], all[v], listed.n_gaps[p], motions[v]);
          }
        }
      }
    }
    work = (listed.size + units.rows) * units.n * 2;
  }

  i64 work;

  struct Result {
    F32 centre;  // the sum or the mean
    F32 bar;     // a pair is safe to drop if its squared covariance is below its two bars' product
  };

  // For a vector of columns.
  INLINE Result& at(i64 pattern, i64 first) const {
    return results_[pattern * pattern_step_ + i64(u64(first) / kLanes) * vector_step_];
  }

 private:
  static constexpr int kWide = 2 * kLanes;

  struct Row {
    F32 values[2];
    I32 present;  // of the first vector in the low half of each lane, so that one addition serves
  };

  // How far a column can move for each row that it drops, and for dropping any.
  struct Motion {
    F32 for_each, for_any;
  };

  struct Totals {
    F32 sum, squares;
    I32 count;

    INLINE void add(const Totals& t) {
      sum += t.sum;
      squares += t.squares;
      count += t.count;
    }
  };

  // In doubles, so that what is left after a subtraction has only the error of what was taken.
  struct Whole {
    F64 sum[2], squares[2];
    I32 count;

    Totals rounded() const {
      Totals t{F32{}, F32{}, count};
      FOR_UNROLLED (int l = 0; l < kLanes; ++l) {
        t.sum[l] = float(sum[l / kDoubles][l % kDoubles]);
        t.squares[l] = float(squares[l / kDoubles][l % kDoubles]);
      }
      return t;
    }
  };

  // Copies a slice of kWide columns, and adds it to their totals.
  void hold(i64 first, i64 top, Row* __restrict panel, Whole (&totals)[2]) const {
    constexpr i64 kRowsAhead = 16;
    const i64 stride = units_.stride, height = smaller(kHeld, units_.rows - top);
    Whole whole[2] = {totals[0], totals[1]};
    for (i64 r = 0; r < height; ++r) {
      I32 present[2];
      FOR_UNROLLED (int v = 0; v < 2; ++v) {
        const float* from =
            units_.data + (top + r) * stride + smaller(first + v * kLanes, stride - kLanes);
        __builtin_prefetch(from + kRowsAhead * stride);
        panel[r].values[v] = load<F32>(from);
        whole[v].count += present[v] = -(load<U32>(from) != kGapBits);
        FOR_UNROLLED (int half = 0; half < 2; ++half) {
          const F64 x = load_doubles(from + half * kDoubles);
          whole[v].sum[half] += x;
          whole[v].squares[half] += x * x;
        }
      }
      panel[r].present = present[0] | present[1] << 16;
    }
    totals[0] = whole[0];
    totals[1] = whole[1];
  }

  static INLINE void add_rows(const Row* panel, const u16* row, const u16* end, Totals (&t)[2]) {
    t[0] = t[1] = {F32{}, F32{}, I32{}};
    I32 present{};
    for (; row < end; ++row) {
      const Row& own = panel[*row];
      present += own.present;
      FOR_UNROLLED (int v = 0; v < 2; ++v) {
        F32 x = own.values[v];
        pin(x);
        t[v].sum += x;
        t[v].squares += x * x;
      }
    }
    t[0].count = present & 0xffff;
    t[1].count = present >> 16;
  }

  // `t` is over the shared rows, or over the pattern's gaps if their number is given.
  INLINE Result finish(Totals t, const Totals& whole, i64 n_gaps, const Motion& motion) const {
    const F32 zero{}, hidden = n_gaps < 0 ? zero : t.squares;
    if (n_gaps >= 0) t = {whole.sum - t.sum, whole.squares - t.squares, whole.count - t.count};
    const F32 share = 1 / __builtin_convertvector(larger(t.count, I32{} + 1), F32);
    const F32 sum = rule_.centre ? t.sum : zero, mean = sum * share;
    const F32 variance = t.squares - sum * mean;
    // After a subtraction, the errors of the sums over the gaps count too.
    const F32 scale = n_gaps < 0 ? t.squares : t.squares + hidden * (2 + float(n_gaps) * share);
    const F32 slack = error_ * scale + float(units_.rows + 8) * kCentringError;
    const float rho = rule_.rho - 1e-6f;
    F32 kept = rho * variance;
    if (rule_.drift || units_.moves) {
      // `own_threshold` times the variance, which takes one root and no division.
      const F32 dropped = __builtin_convertvector(whole.count - t.count, F32);
      const F32 moved = dropped * motion.for_each + (dropped > 0 ? motion.for_any : zero);
      const F32 least = variance - slack, rest = least - moved * moved;
      kept = (rho - 2e-6f) * (rest - moved * moved) - 2 * sine_ * moved * root(larger(rest, zero));
      kept = rest > 0 ? kept : zero;
    }
    const F32 never = zero + __builtin_nanf(""), bar = larger(kept - slack, zero);
    return {as_means_ ? mean : sum, t.count < i32(rule_.min_periods) ? never : bar};
  }

  static constexpr float kCentringError = 0x1p-49f;  // for each row: a variance below it is noise
  const Units units_;
  const SharedRows rule_;
  const float error_, sine_ = __builtin_sqrtf(1 + 3e-6f - rule_.rho * rule_.rho);
  const bool as_means_;
  const i64 vectors_, pattern_step_, vector_step_;
  Buffer<Result> results_;
};

// `error` bounds the relative errors of the product and of the sums beside it, added up.
Output screen_shared(Units left_units, Patterns left_gaps, Units right_units, Patterns right_gaps,
                     In<float, 2> product, const SharedRows& rule, float error, bool upper,
                     Output out) {
  REQUIRE(product.shape[0] == left_units.stride && product.shape[1] == right_units.stride);
  REQUIRE(left_units.rows == right_units.rows && out.capacity >= left_units.n * right_units.n);
  const SideSums left(left_units, right_gaps, rule, error, false);
  const SideSums right(right_units, left_gaps, rule, error, true);
  const i64 height = left_units.n, width = right_units.n, stride = right_units.stride;
  out.compared = left.work + right.work + height * width * left_units.rows;
  for (i64 top = 0; top < height; top += kLanes)
    for (i64 first = upper ? top : 0; first < width; first += kLanes) {
      F32 sums[kLanes], bars[kLanes];
      FOR_UNROLLED (int l = 0; l < kLanes; ++l) {
        const auto& own = left.at(right_gaps.which[smaller(first + l, width - 1)], top);
        sums[l] = own.centre;
        bars[l] = own.bar;
      }
      transpose(sums);
      transpose(bars);
      u16 hits[kLanes];
      FOR_UNROLLED (int l = 0; l < kLanes; ++l) {
        const auto& theirs = right.at(left_gaps.which[smaller(top + l, height - 1)], first);
        const float* filled = product + (top + l) * stride + first;
        __builtin_prefetch(filled + kLanes * stride, 0, 2);
        const F32 covariance = load<F32>(filled) - sums[l] * theirs.centre;
        const F32 bar = bars[l] * theirs.bar;
        hits[l] = u16(clear_signs(~U32(covariance * covariance >= bar)));
      }
      for (int l = 0; l < kLanes; l += 4)  // four rows to a word: fewer branches to miss
        for (u64 bits = load<u64>(hits + l); bits; bits &= bits - 1) {
          const i64 i = top + l + __builtin_ctzll(bits) / 16,
                    j = first + __builtin_ctzll(bits) % 16;
          if (i < height && j < width && (!upper || i < j)) emit(out, i, j);
        }
    }
  return out;
}

}  // namespace
}  // namespace kernels

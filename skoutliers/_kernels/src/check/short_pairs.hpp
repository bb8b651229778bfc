// Many listed pairs of short columns. Finding and widening two columns would cost more than their
// product, so those in use are kept as doubles. The results have the same bits as the usual ones.
#pragma once

#include "checker.hpp"
#include "listed.hpp"

namespace kernels {
namespace {

constexpr i64 kMostShortRows = 256, kFewestShortPairs = 8192;

// A bit for each row.
struct RowSet {
  static constexpr int kWords = kMostShortRows / 64;
  u64 words[kWords];

  INLINE bool operator==(const RowSet& other) const {
    u64 differs = 0;
    FOR_UNROLLED (int w = 0; w < kWords; ++w) differs |= words[w] ^ other.words[w];
    return !differs;
  }

  INLINE RowSet operator&(RowSet other) const {
    FOR_UNROLLED (int w = 0; w < kWords; ++w) other.words[w] &= words[w];
    return other;
  }
};

// The columns of one side less their origins, with 0 in their gaps, in a direct-mapped cache.
class WidenedColumns {
 public:
  static constexpr i64 kSlots = 2048;  // the width of a tile

  struct Column {
    double* values;
    Spread spread;  // NaN if it is sparse or has gaps
    i64 position;
  };

  // A column's rows, and its sums on those that it shared with its last partner. Neighbours often
  // have the same gaps, so the next partner may need no others.
  struct Gaps {
    RowSet present, shared;
    Spread spread;
    i32 n_shared;  // negative before its first partner
    bool is_sparse, is_constant;
  };

  WidenedColumns(const StoredColumns& stored, i64 rows, const Checker& checker)
      : stored_(stored),
        rows_(rows),
        checker_(checker),
        columns_(kSlots),
        gaps_(kSlots),
        values_(kSlots * stride()) {
    for (i64 slot = 0; slot < kSlots; ++slot) columns_[slot] = {nullptr, {}, -1};
  }

  // Asks for the columns that are not held yet, so that the waits for memory overlap, unless the
  // last batch lacked only a few.
  template <class Position>
  INLINE void fetch(i64 n, Position position_at) {
    const bool are_few = n_widened_ < kFewWidened;
    n_widened_ = 0;
    if (are_few) return;
    const Header* absent[PairBatch::kMost];
    i64 n_absent = 0;
    for (i64 k = 0; k < n; ++k) {
      const i64 position = position_at(k);
      if (columns_[position & (kSlots - 1)].position == position) continue;
      __builtin_prefetch(absent[n_absent++] = header_of(stored_, position));
    }
    for (i64 k = 0; k < n_absent; ++k)
      for (i64 byte = 0; byte < rows_ * absent[k]->cell_bytes(); byte += 64)
        __builtin_prefetch(reinterpret_cast<const char*>(absent[k]) + absent[k]->start + byte);
  }

  INLINE const Column& at(i64 position) {
    Column& column = columns_[position & (kSlots - 1)];
    if (__builtin_expect(column.position != position, 0)) widen(position, column);
    return column;
  }

  INLINE Gaps& gaps_of(const Column& column) const { return gaps_[column.position & (kSlots - 1)]; }

  // Whether it has one value on these rows. Taking off the origin might round two to one.
  __attribute__((noinline)) bool is_constant(const Column& column, const RowSet& rows) const {
    double values[kMostShortRows], least = __builtin_inf(), most = -least;
    column_of(header_of(stored_, column.position)).expand(rows_, 0, values);
    for (i64 first = 0; first < rows_; first += 64)
      for (u64 bits = rows.words[first / 64]; bits; bits &= bits - 1) {
        least = smaller(least, values[first + __builtin_ctzll(bits)]);
        most = larger(most, values[first + __builtin_ctzll(bits)]);
      }
    return least >= most;
  }

 private:
  static constexpr i64 kFewWidened = 8;

  i64 stride() const { return ceil_div(rows_, 8) * 8; }

  __attribute__((noinline)) void widen(i64 position, Column& column) {
    const Stored own = column_of(header_of(stored_, position));
    double* to = column.values ? column.values : values_ + stride() * n_used_++;
    ++n_widened_;
    column = {to, checker_.spread(double(rows_), own.sum, own.squares), position};
    Gaps& gaps = gaps_of(column);
    gaps = Gaps{all_rows_, {}, {}, -1, own.form == Form::sparse, false};
    if (!gaps.is_sparse && !own.gaps) return own.less_origin(0, stride(), to);
    column.spread.squares = __builtin_nan("");
    double values[kMostShortRows];
    own.expand(rows_, own.origin, values);
    for (i64 r = 0; r < stride(); r += kDoubles) {
      const F64 x = load<F64>(values + r) - own.origin;
      store(to + r, x == x ? x : F64{});
      gaps.present.words[r / 64] ^= u64(nonzero_words(U64(x != x))) << r % 64;
    }
  }

  static RowSet first_rows(i64 n) {
    RowSet rows{};
    for (i64 r = 0; r < n; ++r) rows.words[r / 64] |= u64(1) << r % 64;
    return rows;
  }

  const StoredColumns& stored_;
  const i64 rows_;
  const Checker& checker_;
  const RowSet all_rows_ = first_rows(rows_);
  i64 n_used_ = 0, n_widened_ = 0;
  Buffer<Column> columns_;
  Buffer<Gaps> gaps_;
  Buffer<double> values_;
};

class ShortPairs {
 public:
  ShortPairs(const ColumnPairs& job, Checker& checker, bool centre)
      : job_(job),
        checker_(checker),
        centre_(centre),
        lefts_(job.left, job.rows, checker),
        rights_(job.right, job.rows, checker) {
    for (int bits = 0; bits < 1 << kDoubles; ++bits)
      for (int l = 0; l < kDoubles; ++l) masks_[bits][l] = -(bits >> l & 1);
  }

  // Judged by the first pair. Whole numbers have quicker ways, from some length on.
  static bool suits(const ColumnPairs& job) {
    const Stored a = left_of(job, 0), b = right_of(job, 0);
    if (a.is_whole() && b.is_whole() && job.rows > kMostWholeRows) return false;
    return a.gaps | b.gaps || job.rows <= kMostCompleteRows;
  }

  void correlate(double* r, i64* shared) {
    for (i64 first = 0; first < job_.n; first += kBatch) {
      const i64 n = smaller(kBatch, job_.n - first), *codes = job_.codes + first;
      rights_.fetch(n, [=](i64 k) { return u32(codes[k]); });
      lefts_.fetch(n, [=](i64 k) { return codes[k] >> 32; });
      if (!has_gaps_) has_gaps_ = !correlate_complete(codes, n, r + first, shared + first);
      if (has_gaps_) correlate_any(codes, n, r + first, shared + first);
    }
  }

 private:
  using Column = WidenedColumns::Column;
  using Gaps = WidenedColumns::Gaps;
  static constexpr i64 kBatch = PairBatch::kMost, kMostWholeRows = 64, kMostCompleteRows = 128;

  // Returns whether that decided nearly all of them.
  __attribute__((noinline)) bool correlate_complete(const i64* codes, i64 n, double* r,
                                                    i64* shared) {
    const i64 rows = job_.rows;
    Products<kBatch> products;
    for (i64 k = 0; k < n;) {
      const Column& a = lefts_.at(codes[k] >> 32);
      auto partner = [&](i64 at) __attribute__((always_inline)) {
        const Column& b = rights_.at(u32(codes[at]));
        products.left[at] = a.spread;
        products.right[at] = b.spread;
        return b.values;
      };
      if (k + 4 <= n && are_near(codes + k)) {
        const double* partners[] = {partner(k), partner(k + 1), partner(k + 2), partner(k + 3)};
        complete_products(a.values, partners, rows, products.xy + k);
        k += 4;
      } else {
        products.xy[k] = complete_product(a.values, partner(k), rows);
        ++k;
      }
    }
    products.finish(n, [factor = checker_.factor(double(rows))](i64) { return factor; }, r);
    i64 n_open = 0;
    for (i64 k = 0; k < n; ++k) {
      shared[k] = rows;
      n_open += r[k] != r[k];
    }
    if (4 * n_open > n) return false;
    for (i64 k = 0; n_open && k < n; ++k)
      if (r[k] != r[k]) r[k] = correlate_one(codes[k], shared[k]);
    return true;
  }

  __attribute__((noinline)) void correlate_any(const i64* codes, i64 n, double* r, i64* shared) {
    const i64 rows = job_.rows;
    Products<kBatch> products;
    double factors[kBatch];
    bool is_undefined[kBatch];
    for (i64 k = 0; k < n; ++k) {
      const Column &a = lefts_.at(codes[k] >> 32), &b = rights_.at(u32(codes[k]));
      Gaps &left = lefts_.gaps_of(a), &right = rights_.gaps_of(b);
      const RowSet both = left.present & right.present;
      if (left.n_shared < 0 || !(left.shared == both)) sum_on(both, lefts_, a, left);
      if (right.n_shared < 0 || !(right.shared == both)) sum_on(both, rights_, b, right);
      const bool is_complete = (shared[k] = left.n_shared) == rows;
      is_undefined[k] = left.is_constant | right.is_constant;
      factors[k] = checker_.factor(left.n_shared);
      products.left[k] = is_complete ? a.spread : left.spread;
      products.right[k] = is_complete ? b.spread : right.spread;
      products.xy[k] = is_undefined[k] ? __builtin_nan("")
                       : is_complete   ? complete_product(a.values, b.values, rows)
                                       : shared_product(a.values, b.values, rows);
    }
    products.finish(n, [&](i64 k) { return factors[k]; }, r);
    for (i64 k = 0; k < n; ++k)
      if (!is_undefined[k] && !(__builtin_fabs(r[k]) < kNearlyOne || __builtin_fabs(r[k]) == 1))
        r[k] = correlate_one(codes[k], shared[k]);
  }

  double correlate_one(i64 code, i64& shared) {
    return checker_.correlate(column_of(header_of(job_.left, code >> 32)),
                              column_of(header_of(job_.right, u32(code))), shared);
  }

  // Whether four pairs have one left column, and right ones that cannot take each other's slots.
  static INLINE bool are_near(const i64* codes) {
    constexpr u64 kHalf = WidenedColumns::kSlots / 2;
    return (u64(codes[1] - codes[0]) | u64(codes[2] - codes[0]) | u64(codes[3] - codes[0])) < kHalf;
  }

  // In the strands of `dot`.
  template <int N>
  static INLINE void complete_products(const double* x, const double* const (&y)[N], i64 rows,
                                       double* products) {
    F64 sums[N][kEight];
    FOR_UNROLLED (int half = 0; half < 2; ++half) {
      F64 own[N][kEight] = {};
      for (i64 row = 8 * half; row < rows; row += 16)
        FOR_UNROLLED (int s = 0; s < kEight; ++s) {
          F64 shared = load<F64>(x + row + s * kDoubles);
          pin(shared);
          FOR_UNROLLED (int k = 0; k < N; ++k)
            own[k][s] += shared * load<F64>(y[k] + row + s * kDoubles);
        }
      FOR_UNROLLED (int k = 0; k < N; ++k)
        FOR_UNROLLED (int s = 0; s < kEight; ++s)
          sums[k][s] = half ? sums[k][s] + own[k][s] : own[k][s];
    }
    if constexpr (N == 1)
      *products = total(sums[0]);
    else
      total(sums, products);
  }

  static INLINE double complete_product(const double* x, const double* y, i64 rows) {
    double product;
    complete_products<1>(x, {y}, rows, &product);
    return product;
  }

  // These two are in the strands of `shared_sums`.
  static INLINE double shared_product(const double* x, const double* y, i64 rows) {
    F64 sums[kEight] = {};
#pragma GCC unroll 2
    for (i64 row = 0; row < rows; row += 8)
      FOR_UNROLLED (int s = 0; s < kEight; ++s)
        sums[s] += load<F64>(x + row + s * kDoubles) * load<F64>(y + row + s * kDoubles);
    return total(sums);
  }

  INLINE void sum_on(const RowSet& rows, const WidenedColumns& side, const Column& column,
                     Gaps& out) const {
    F64 sums[kEight] = {}, squares[kEight] = {};
    const double* values = column.values;
    i32 n = 0;
    for (i64 top = 0; top < job_.rows; top += 64) {
      u64 bits = rows.words[top / 64];
      n += __builtin_popcountll(bits);
      for (i64 row = top; bits; row += 8)
        FOR_UNROLLED (int s = 0; s < kEight; ++s, bits >>= kDoubles) {
          const F64 x =
              F64(load<I64>(values + row + s * kDoubles) & masks_[bits % (1 << kDoubles)]);
          sums[s] += x;
          squares[s] += x * x;
        }
    }
    out.shared = rows;
    out.n_shared = n;
    out.spread = checker_.spread(n, total(sums), total(squares));
    out.is_constant =
        centre_ && out.spread.squares != out.spread.squares && side.is_constant(column, rows);
    if (out.is_sparse)
      out.spread.squares = __builtin_nan("");  // its entries are summed in another order
  }

  const ColumnPairs& job_;
  Checker& checker_;
  const bool centre_;
  bool has_gaps_ = false;  // or so many other undecided pairs that the quicker way does not pay
  WidenedColumns lefts_, rights_;
  I64 masks_[1 << kDoubles];  // a lane for each bit
};

}  // namespace
}  // namespace kernels

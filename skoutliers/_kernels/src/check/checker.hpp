// The float64 check of one pair. One pass gives its sums. Where they would cancel or leave the
// range of a double, the pair is centred and scaled on its own shared rows instead.
#pragma once

#include "store.hpp"

namespace kernels {
namespace {

// A sum of squares, over what centring leaves of it. Short columns add up less rounding.
constexpr double kMostCancelled = 32, kMostCancelledIfShort = 256;
constexpr i64 kShortRows = 512;
constexpr double kLeastSquares = 1e-120, kMostSquares = 1e120;
constexpr double kNoVariance = 1e-12;  // of a sum of squares: what rounding may leave of none
constexpr double kNearlyOne = 1 - 1e-13;

// Dividing by sums of squares that were added up in the same order makes copies give exactly 1.
INLINE double cosine(double xy, double xx, double yy) {
  if (!(xx > 0 && yy > 0)) return __builtin_nan("");
  return smaller(1.0, larger(-1.0, xy / __builtin_sqrt(xx * yy)));
}

// Writes x, rescaled and centred on the rows that it shares with y, and 0 elsewhere.
void restrict_column(const double* x, const double* y, i64 rows, bool centre, double* out) {
  const F64 far = F64{} + __builtin_inf(), zero{};
  F64 low = far, high = -far, count{};
  for (i64 r = 0; r < rows; r += kDoubles) {
    const F64 v = load<F64>(x + r) + load<F64>(y + r) * 0;  // NaN unless both are present
    low = smaller(v, low);
    high = larger(v, high);
    count += v == v ? zero + 1 : zero;
    store(out + r, v);
  }
  double least = far[0], most = -far[0], shared = 0;
  for (int l = 0; l < kDoubles; ++l) {
    least = smaller(least, low[l]);
    most = larger(most, high[l]);
    shared += count[l];
  }
  if (shared == 0) least = most = 0;
  const double scale = unit_scale(larger(most, -least)), origin = centre ? least * scale : 0;
  double mean = 0;
  for (i64 first = 0; centre && first < rows; first += kRun) {
    F64 sum[kEight] = {};
    for (i64 r = first; r < smaller(rows, first + kRun); r += 8)
      FOR_UNROLLED (int k = 0; k < kEight; ++k) {
        const F64 v = load<F64>(out + r + k * kDoubles);
        sum[k] += v == v ? v * scale - origin : zero;
      }
    mean += total(sum);
  }
  mean /= larger(shared, 1.0);
  for (i64 r = 0; r < rows; r += kDoubles) {
    const F64 v = load<F64>(out + r);
    store(out + r, v == v ? (v * scale - origin) - mean : zero);
  }
}

// A column's sum, or 0 without centring, and its centred squares times `Checker::factor`. Those are
// NaN if its pairs need `Checker::correlate`.
struct Spread {
  double sum, squares;
};

class Checker {
 public:
  Checker(i64 rows, bool centre)
      : rows_(rows), padded_(padded_rows(rows)), centre_(centre), scratch_(5 * padded_) {}

  // The usual pair has two dense and complete columns: of one form, or bytes beside real numbers,
  // as genotypes are beside traits. NaN for any other.
  INLINE double usual_product(const Stored& a, const Stored& b) {
    if (a.form == Form::sparse || b.form == Form::sparse || a.gaps | b.gaps)
      return __builtin_nan("");
    if (a.form == b.form) return dot_of_one_form(a, b);
    return a.form < b.form ? dot_of_two_forms(a, b) : dot_of_two_forms(b, a);
  }

  INLINE double dot_of_two_forms(const Stored& narrow, const Stored& wide) {
    if (narrow.form != Form::bytes || wide.is_whole()) return __builtin_nan("");
    const i8* bytes = narrow.as<i8>();
    return wide.with_reals([&](auto y) {
      return sum_rows(rows_, [=](i64 r) { return load_doubles(bytes + r) * y.at(r); });
    });
  }

  // What the product on so many rows is multiplied by, to be centred without a division.
  INLINE double factor(double rows) const { return centre_ ? rows : 1; }

  // From a column's sums on so many rows.
  INLINE Spread spread(double rows, double sum, double squares) const {
    const double n = factor(rows), x = centre_ ? sum : 0, centred = n * squares - x * x;
    return {x, is_safe(centred, n, squares) ? centred : __builtin_nan("")};
  }

  __attribute__((noinline)) double correlate(const Stored& a, const Stored& b, i64& shared) {
    const Sums s = sums(a, b);
    shared = i64(s.n);
    if (s.all_zero) return __builtin_nan("");
    const double x = centre_ ? s.x : 0, y = centre_ ? s.y : 0, n = centre_ ? s.n : 1;
    const double xx = n * s.xx - x * x, yy = n * s.yy - y * y;
    // Sums with a sparse column are differences from the whole column's, and cancel against those.
    const bool differences = a.form == Form::sparse || b.form == Form::sparse;
    if (is_safe(xx, n, differences ? a.squares : s.xx) &&
        is_safe(yy, n, differences ? b.squares : s.yy)) {
      const double r = cosine(n * s.xy - x * y, xx, yy), size = __builtin_fabs(r);
      // Copies with different gaps have different origins, but must give exactly 1 too.
      if (!(a.gaps | b.gaps) || size < kNearlyOne || size == 1) return r;
    } else if (!differences && (is_constant(xx, s.xx, a, b) || is_constant(yy, s.yy, b, a))) {
      return __builtin_nan("");
    }
    return correlate_with_care(a, b);
  }

 private:
  INLINE bool is_safe(double centred, double n, double squares) const {
    const double most_cancelled = rows_ > kShortRows ? kMostCancelled : kMostCancelledIfShort;
    return (squares > kLeastSquares) & (squares < kMostSquares) &
           (centred * most_cancelled > n * squares);
  }

  // Whether `own` is surely without variance on the rows that it shares with `other`.
  __attribute__((noinline)) bool is_constant(double centred, double squares, const Stored& own,
                                             const Stored& other) {
    if (squares == 0 && own.form != Form::doubles) return true;  // only doubles can underflow
    if (!centre_ || centred > kNoVariance * double(rows_) * squares) return false;
    if (own.is_whole() && other.is_whole()) return centred == 0 && double(rows_) * squares < 0x1p53;
    const Stored u = as_reals(own), v = as_reals(other);
    return u.with_reals([&](auto x) {
      return v.with_reals([&](auto y) { return is_constant_beside(x, y, rows_); });
    });
  }

  INLINE double dot_of_one_form(const Stored& a, const Stored& b) {
    if (a.is_dosages() && b.is_dosages()) return dosage_sums(a, b).xy;
    switch (a.form) {
      case Form::bytes: return dot(a.wholes<i8>(), b.wholes<i8>(), rows_);
      case Form::shorts: return dot(a.wholes<i16>(), b.wholes<i16>(), rows_);
      case Form::floats: return dot(a.reals<float>(), b.reals<float>(), rows_);
      default: return dot(a.reals<double>(), b.reals<double>(), rows_);
    }
  }

  INLINE Sums dosage_sums(const Stored& a, const Stored& b) const {
    const auto [rows] = DosageCounts(a.dosages(rows_), b.dosages(rows_), rows_);
    const i64 n = rows[0][0], x = rows[1][0] + rows[2][0], y = rows[0][1] + rows[0][2];
    const i64 xx = x + 2 * rows[2][0], yy = y + 2 * rows[0][2];
    const i64 xy = rows[1][1] + rows[1][2] + rows[2][1] + rows[2][2], s = a.low, t = b.low;
    return {double(n),
            double(x + s * n),
            double(y + t * n),
            double(xx + s * (2 * x + s * n)),
            double(yy + t * (2 * y + t * n)),
            double(xy + s * y + t * (x + s * n))};
  }

  INLINE Sums sums(const Stored& a, const Stored& b) {
    if (a.is_dosages() && b.is_dosages()) return dosage_sums(a, b);
    if (b.form == Form::sparse) return sparse_sums(a, b);
    if (a.form == Form::sparse) {
      const Sums s = sparse_sums(b, a);
      return {s.n, s.y, s.x, s.yy, s.xx, s.xy, s.all_zero};
    }
    auto dense = [&](auto x, auto y) {
      if (a.gaps | b.gaps) return shared_sums(x, y, rows_);
      return Sums{double(rows_), a.sum, b.sum, a.squares, b.squares, dot(x, y, rows_)};
    };
    if (a.is_whole() && b.is_whole())
      return a.with_wholes(
          [&](auto x) { return b.with_wholes([&](auto y) { return dense(x, y); }); });
    const Stored u = as_reals(a), v = as_reals(b);
    return u.with_reals([&](auto x) { return v.with_reals([&](auto y) { return dense(x, y); }); });
  }

  // At most one column of a pair is converted.
  Stored as_reals(Stored column) {
    if (!column.is_whole()) return column;
    column.expand(rows_, column.origin, scratch_);
    column.form = Form::doubles;
    column.data = reinterpret_cast<const char*>(&scratch_[0]);
    return column;
  }

  // Goes through the entries of b alone.
  Sums sparse_sums(const Stored& a, const Stored& b) {
    auto over_entries = [&](auto value_of_a) {
      Sums s{double(rows_ - a.gaps), a.sum, b.sum, a.squares, b.squares, 0, true};
      const double* values = b.as<double>();
      const i32* rows = b.entry_rows();
      for (i64 first = 0; first < b.entries; first += kRun) {
        double xy = 0;
        for (i64 k = first, end = smaller(b.entries, first + kRun); k < end; ++k) {
          const double x = value_of_a(rows[k]), y = values[k];
          if (x == x && y == y) {
            xy += x * y;
            s.all_zero = false;
          } else if (x == x) {
            s.n -= 1;
            s.x -= x;
            s.xx -= x * x;
          } else if (y == y) {
            s.y -= y;
            s.yy -= y * y;
          }
        }
        s.xy += xy;
      }
      return s;
    };
    if (a.form == Form::sparse) {
      const double* x = scatter(a);
      return over_entries([=](i64 r) { return x[r]; });
    }
    if (a.is_whole())
      return a.with_wholes([&](auto x) {
        return over_entries(
            [=](i64 r) { return x.values[r] == x.kGap ? __builtin_nan("") : double(x.values[r]); });
      });
    return a.with_reals(
        [&](auto x) { return over_entries([=](i64 r) { return x.values[r] - x.origin; }); });
  }

  // A sparse column in every row. Only its entries and the last such column's are written.
  const double* scatter(const Stored& column) {
    double* to = scratch_ + 4 * padded_;
    if (scattered_.data == column.data && scattered_.entries == column.entries) return to;
    if (!scattered_.data) std::memset(to, 0, rows_ * sizeof(double));
    for (i64 k = 0; k < scattered_.entries; ++k) to[scattered_.entry_rows()[k]] = 0;
    for (i64 k = 0; k < column.entries; ++k) to[column.entry_rows()[k]] = column.as<double>()[k];
    scattered_ = column;
    return to;
  }

  __attribute__((noinline)) double correlate_with_care(const Stored& a, const Stored& b) {
    double *x = scratch_, *y = x + padded_, *u = y + padded_, *v = u + padded_;
    a.expand(rows_, __builtin_nan(""), x);
    b.expand(rows_, __builtin_nan(""), y);
    restrict_column(x, y, padded_, centre_, u);
    restrict_column(y, x, padded_, centre_, v);
    const Reals<double> left{u, 0}, right{v, 0};
    return cosine(dot(left, right, rows_), dot(left, left, rows_), dot(right, right, rows_));
  }

  const i64 rows_, padded_;
  const bool centre_;
  Buffer<double> scratch_;
  Stored scattered_{};
};

// For a batch of pairs: the products of the values less their origins, and what else it takes to
// correlate them. It has no branch, so that it goes through a vector of pairs at a time.
template <int N>
struct Products {
  double xy[N];
  Spread left[N], right[N];

  // factor(k) is as in `Checker`.
  template <class Factor>
  INLINE void finish(i64 n, Factor factor, double* __restrict r) const {
    for (i64 k = 0; k < n; ++k) {
      const double covariance = factor(k) * xy[k] - left[k].sum * right[k].sum;
      r[k] = smaller(1.0,
                     larger(-1.0, covariance / __builtin_sqrt(left[k].squares * right[k].squares)));
    }
  }
};

}  // namespace
}  // namespace kernels

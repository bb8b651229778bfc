// The check: the normal equations where those are safe, and otherwise Gram-Schmidt on a, b, ab and
// y, after the intercept and the covariates.
#pragma once

#include "check/listed.hpp"
#include "check/regression.hpp"

namespace kernels {
namespace {

struct Target {
  static constexpr int kGiven = 2;
  In<double> values;  // up to a whole step of rows
  double epsilon;     // the relative step of its dtype
};

// Whether two sparse columns have an entry in the same row. If not, their product is 0.
bool meet(const Stored& a, const Stored& b) {
  const i32 *left = a.entry_rows(), *right = b.entry_rows();
  for (i64 i = 0, j = 0; i < a.entries && j < b.entries;) {
    if (left[i] == right[j]) return true;
    const bool is_behind = left[i] < right[j];
    i += is_behind;
    j += !is_behind;
  }
  return false;
}

class InteractionFit {
 public:
  InteractionFit(i64 rows, const Adjustment& adjustment, const Target& target)
      : rows_(rows),
        padded_(padded_rows(rows)),
        n_covariates_(adjustment.basis.rank - 1),
        target_(target),
        regression_(rows, adjustment),
        absent_(rows + 1),
        lines_(kLines * padded_) {}

  i64 shared = 0, rank = 0;  // of the last pair: its rows, and the covariates' rank on them

  double correlate(const Stored& left, const Stored& right, const double* epsilons) {
    shared = rank = 0;
    if (left.form == Form::sparse && right.form == Form::sparse && !meet(left, right))
      return kUndefined;
    Line a{lines_}, b{lines_ + padded_}, p{lines_ + 2 * padded_}, y{lines_ + 3 * padded_};
    if (left.data != expanded_) left.expand(rows_, kUndefined, a.x);
    expanded_ = left.data;
    right.expand(rows_, kUndefined, b.x);
    if (double value; !n_covariates_ && from_moments(left, right, value)) return value;
    expanded_ = nullptr;
    std::memcpy(y.x, target_.values, padded_ * sizeof(double));
    n_absent_ = 0;
    for (i64 r = 0; (left.gaps || right.gaps) && r < rows_; ++r) {
      absent_[n_absent_] = i32(r);
      n_absent_ += a.x[r] != a.x[r] || b.x[r] != b.x[r];
    }
    if (!(shared = rows_ - n_absent_)) return kUndefined;
    shift(a, epsilons[0]);
    shift(b, epsilons[1]);
    shift(y, target_.epsilon);
    p.before = sum_rows(padded_, [=](i64 r) {
      const F64 product = load<F64>(a.x + r) * load<F64>(b.x + r);
      store(p.x + r, product);
      return product * product;
    });
    p.noise = (a.noise * b.before + b.noise * a.before) / double(shared);
    if (p.before < kLeastForFloats) return kUndefined;

    regression_.leave_out(absent_, n_absent_);
    rank = regression_.rank() - 1;
    if (!finish(a, {}) || !finish(b, {&a}) || !finish(p, {&a, &b}) || !finish(y, {&a, &b}))
      return kUndefined;
    return cosine(dot_doubles(p.x, y.x, rows_), p.left, y.left);
  }

 private:
  static constexpr int kLines = 4;
  static constexpr double kUndefined = __builtin_nan("");

  // With its squares at first and after its fit, and those that the input's rounding may make.
  struct Line {
    double* x;
    double before = 0, left = 0, noise = 0;
  };
  struct Earlier {
    const Line* lines[2];
  };

  // One pass, for the normal equations of 1, a, b, ab and y. False unless they are well
  // conditioned.
  bool from_moments(const Stored& left, const Stored& right, double& value) {
    constexpr int kSize = 5;
    constexpr double kMostSquares = 1 / kLeastForFloats;
    const double *a = lines_, *b = a + padded_, *y = target_.values;
    const double origins[3] = {left.origin, right.origin, target_middle_};
    double gram[kSize][kSize] = {};
    for (i64 first = 0; first < rows_; first += kRun) {
      F64 sums[kEight][kSize][kSize] = {};
      FOR_UNROLLED (int k = 0; k < kEight; ++k)
        for (i64 r = first + k * kDoubles, end = smaller(padded_, first + kRun); r < end; r += 8) {
          const F64 u = load<F64>(a + r) - origins[0], v = load<F64>(b + r) - origins[1],
                    uv = u * v;
          const I64 both = uv == uv;
          const F64 given[kSize] = {F64{} + 1, u, v, uv, load<F64>(y + r) - origins[2]};
          F64 x[kSize];
          FOR_UNROLLED (int i = 0; i < kSize; ++i) {
            x[i] = F64(I64(given[i]) & both);
            sums[k][i][0] += x[i];
            FOR_UNROLLED (int j = 1; j <= i; ++j) sums[k][i][j] += x[i] * x[j];
          }
        }
      for (int i = 0; i < kSize; ++i)
        for (int j = 0; j <= i; ++j) {
          F64 parts[kEight];
          for (int k = 0; k < kEight; ++k) parts[k] = sums[k][i][j];
          gram[i][j] += total(parts);
        }
    }
    shared = i64(gram[0][0]);
    double before[kSize];
    for (int i = 0; i < kSize; ++i) before[i] = gram[i][i];
    for (int p = 0; p < kSize; ++p) {
      const bool is_in_range = before[p] > kLeastForFloats && before[p] < kMostSquares;
      if (!is_in_range || !(gram[p][p] > kSurelyLeft * before[p])) return false;
      for (int i = p + 1; p < kSize - 2 && i < kSize; ++i)
        for (int j = p + 1; j <= i; ++j) gram[i][j] -= gram[i][p] * gram[j][p] / gram[p][p];
    }
    value = cosine(gram[4][3], gram[3][3], gram[4][4]);
    return true;
  }

  // Takes off a value near the middle, so that the product of two rare columns stays exactly 0
  // where it was. Sizes end near 1, and the absent rows at 0.
  void shift(Line& line, double epsilon) const {
    double* x = line.x;
    for (i64 k = 0; k < n_absent_; ++k) x[absent_[k]] = kUndefined;
    const double middle = typical_value(x, rows_);
    for (i64 k = 0; k < n_absent_; ++k) x[absent_[k]] = middle;
    for (i64 r = rows_; r < padded_; ++r) x[r] = middle;
    F64 peaks[2] = {};
    for (i64 r = 0, end = padded_; r < end; r += 2 * kDoubles)
      FOR_UNROLLED (int k = 0; k < 2; ++k) {
        const F64 half = load<F64>(x + r + k * kDoubles) * 0.5 - middle * 0.5;
        peaks[k] = larger(peaks[k], larger(half, -half));
      }
    double peak = 0;
    for (int l = 0; l < kDoubles; ++l) peak = larger(peak, larger(peaks[0][l], peaks[1][l]));
    const double scale = peak ? unit_scale(peak) : 0, origin = middle * scale;
    line.before = sum_rows(padded_, [=](i64 r) {
      const F64 value = load<F64>(x + r) * scale - origin;
      store(x + r, value);
      return value * value;
    });
    line.noise = epsilon * epsilon * (line.before + origin * origin * double(shared));
  }

  // Leaves the residual, and returns whether it is more than rounding. Where most cancels, the
  // covariates and the earlier lines are taken off a second time.
  bool finish(Line& line, Earlier earlier) {
    double* x = line.x;
    for (int round = 0; round < 2; ++round) {
      if (!regression_.find_residual(x, 0, x)) return false;
      for (const Line* other : earlier.lines) {
        if (!other) break;
        const double* z = other->x;
        const double slope = dot_doubles(x, z, rows_) / other->left;
        for (i64 r = 0, end = rows_; r < end; ++r) x[r] -= slope * z[r];
        line.noise += slope * slope * other->noise;
      }
      line.left = dot_doubles(x, x, rows_);
      if (line.left > kSurelyLeft * line.before) return true;
      if (line.left <= larger(kExplained * line.before, kLeastForFloats)) return false;
    }
    return line.left > kRoundingSteps * kRoundingSteps * line.noise;
  }

  const i64 rows_, padded_, n_covariates_;
  const Target target_;
  const double target_middle_ = typical_value<double>(target_.values, rows_);
  Regression regression_;
  Buffer<i32> absent_;
  i64 n_absent_ = 0;
  Buffer<double> lines_;
  const char* expanded_ = nullptr;  // the stored column that the first line still holds
};

// `epsilons` has two for each pair. Writes its value or NaN, its rows and the covariates' rank.
void correlate_interactions(const ColumnPairs& job, const Adjustment& adjustment,
                            const Target& target, In<double, 2> epsilons, Out<double, 2> out) {
  REQUIRE(target.values.shape[0] == padded_rows(job.rows));
  REQUIRE(epsilons.shape[0] == job.n && epsilons.shape[1] == 2);
  REQUIRE(out.shape[0] == 3 && out.shape[1] == job.n);
  InteractionFit fit(job.rows, adjustment, target);
  each_pair(job, [&](i64 k, const Stored& a, const Stored& b) {
    out[k] = fit.correlate(a, b, epsilons + 2 * k);
    out[job.n + k] = double(fit.shared);
    out[2 * job.n + k] = double(fit.rank);
  });
}

}  // namespace
}  // namespace kernels

// Least squares on an intercept and covariates, among any subset of the weighed rows.
//
// The orthonormal basis of all rows serves a subset too, through its normal equations, so long as
// those are well conditioned. Otherwise the subset gets a basis of its own, by Gram-Schmidt on the
// covariates, which also finds their rank there.
#pragma once

#include "weighted.hpp"

namespace kernels {
namespace {

// A line of values for each. With `ranks` they number their levels, and are ranked on any subset.
struct Covariates {
  const double *values, *epsilons;  // the second are the relative steps of their dtypes
  i64 n;
  bool ranks;
};

// Orthonormal vectors that span the intercept and the covariates, among weighed rows. Rounding
// covariate c by one step can move vector i by noise[i * covariates + c].
struct Basis {
  const double *vectors, *noise;
  i64 rank;
};

// Rows are multiplied by the roots of their weights, and the columns then made orthogonal to the
// basis. Roots, vectors and values have zeros up to a whole step of rows.
struct Adjustment {
  static constexpr int kGiven = 7;
  Weighting weighting;
  In<double> roots;
  In<double, 2> vectors, noise, values;
  In<double> epsilons;
  bool ranks_covariates;
  Basis basis{vectors, noise, vectors.shape[0]};
  Covariates covariates{values, epsilons, values.shape[0], ranks_covariates};
};

constexpr double kLeastForFloats = 1e-30;  // a sum of squares
constexpr double kLeastPivot = 1e-3;       // of normal equations that count as well conditioned
constexpr double kPivotForOneRound = 0.1;  // from which a fit needs no refinement
// Shares of a column's squares. A residual below the first is lost in float64's own rounding, and
// one above the second is never put down to the rounding of the input.
constexpr double kExplained = 1e-18, kSurelyLeft = 0.01;
constexpr double kRoundingSteps = 4;  // that arithmetic in a column's dtype may have added up

INLINE double dot_doubles(const double* a, const double* b, i64 rows) {
  return sum_rows(rows, [=](i64 r) { return load<F64>(a + r) * load<F64>(b + r); });
}

// At least the largest eigenvalue of a positive semidefinite matrix, which is overwritten: the 16th
// root of the Frobenius norm of its 16th power.
double bound_eigenvalue(double* matrix, i64 n) {
  constexpr int kSquarings = 4;
  Buffer<double> square(n * n);
  for (int round = 0; round < kSquarings; ++round) {
    std::memset(square, 0, n * n * sizeof(double));
    for (i64 i = 0; i < n; ++i)
      for (i64 k = 0; k < n; ++k)
        for (i64 j = 0; j < n; ++j) square[i * n + j] += matrix[i * n + k] * matrix[k * n + j];
    std::memcpy(matrix, square, n * n * sizeof(double));
  }
  double bound = 0;
  for (i64 k = 0; k < n * n; ++k) bound += matrix[k] * matrix[k];
  for (int round = 0; round <= kSquarings; ++round) bound = __builtin_sqrt(bound);
  return bound;
}

class Regression {
 public:
  Regression(i64 rows, const Adjustment& job)
      : job_(job),
        rows_(rows),
        padded_(padded_rows(rows)),
        most_(job.covariates.n + 1),
        basis_(job.basis),
        absent_(rows),
        roots_(padded_),
        ranked_(2 * padded_ + 1),
        own_vectors_(most_ * padded_),
        own_noise_(most_ * most_),
        factors_(most_ * most_),
        fit_(most_),
        step_(most_) {
    REQUIRE(job.roots.shape[0] == padded_ && job.vectors.shape[1] == padded_);
    std::memcpy(roots_, job.roots, padded_ * sizeof(double));
  }

  // Of the intercept and the covariates, on the chosen rows.
  i64 rank() const { return basis_.rank; }

  double weight() const { return dot_doubles(roots_, roots_, rows_); }

  // Chooses all rows but these ascending ones. At least one must be left.
  void leave_out(const i32* absent, i64 n) {
    if (n == n_absent_ && !std::memcmp(absent, absent_, n * sizeof(i32))) return;
    for (i64 k = 0; k < n_absent_; ++k) roots_[absent_[k]] = job_.roots[absent_[k]];
    for (i64 k = 0; k < n; ++k) roots_[absent[k]] = 0;
    std::memcpy(absent_, absent, n * sizeof(i32));
    n_absent_ = n;
    basis_ = job_.basis;
    least_pivot_ = 1;
    is_factored_ = n && !job_.covariates.ranks && factor();
    if (n && !is_factored_) orthogonalise();
  }

  // Writes the weighed residual of x, in a scale of its own and with 0 in the other rows, and
  // returns whether it is more than rounding. Without `exactly`, y may be left unfinished.
  template <class Real>
  bool find_residual(const Real* x, double epsilon, double* y, bool exactly = true) {
    const double before = job_.weighting.ranks ? weigh(to_ranks(x), y) : weigh(x, y);
    const double explained = find_fit(y);
    if (!exactly && before - explained > kSurelyLeft * before) return true;
    return finish_residual(y, before, epsilon, least_pivot_ < kPivotForOneRound);
  }

  // The largest share of its squares that a fitted column can have in the absent rows. One that
  // lies wholly in them, as a batch's indicator may, does not count unless it is ranked again.
  double leverage() {
    if (!n_absent_) return 0;
    const bool is_own = !is_factored_ && !job_.covariates.ranks;
    const i64 n = is_own ? basis_.rank : job_.basis.rank;
    Buffer<double> lost(n * n);
    if (is_own) {
      find_lost_to_own_basis(lost);
    } else {
      find_lost(lost);
    }
    return bound_eigenvalue(lost, n);
  }

 private:
  // The products of the whole basis on the absent rows.
  void find_lost(double* lost) const {
    const i64 n = job_.basis.rank, stride = padded_rows(n_absent_);
    Buffer<double> lines(n * stride);
    for (i64 i = 0; i < n; ++i) {
      const double* vector = job_.basis.vectors + i * padded_;
      double* line = lines + i * stride;
      for (i64 k = 0; k < n_absent_; ++k) line[k] = vector[absent_[k]];
      for (i64 k = n_absent_; k < stride; ++k) line[k] = 0;
      for (i64 j = 0; j <= i; ++j)
        lost[i * n + j] = lost[j * n + i] = dot_doubles(line, lines + j * stride, n_absent_);
    }
  }

  // I - T T', where T takes the whole basis to the own one: the same eigenvalues, but for the ones.
  void find_lost_to_own_basis(double* lost) const {
    const i64 n = basis_.rank, whole = job_.basis.rank;
    Buffer<double> t(n * whole);
    for (i64 i = 0; i < n; ++i)
      for (i64 k = 0; k < whole; ++k)
        t[i * whole + k] =
            dot_doubles(basis_.vectors + i * padded_, job_.basis.vectors + k * padded_, rows_);
    for (i64 i = 0; i < n; ++i)
      for (i64 j = 0; j < n; ++j) {
        lost[i * n + j] = i == j;
        for (i64 k = 0; k < whole; ++k) lost[i * n + j] -= t[i * whole + k] * t[j * whole + k];
      }
  }

  // Cholesky's factor of the normal equations, below the diagonal. False if a pivot is too small.
  bool factor() {
    const i64 n = basis_.rank;
    double* l = factors_;
    find_lost(l);
    for (i64 i = 0; i < n; ++i)
      for (i64 j = 0; j <= i; ++j) {
        double entry = double(i == j) - l[i * n + j];
        for (i64 k = 0; k < j; ++k) entry -= l[i * n + k] * l[j * n + k];
        if (i == j && entry < kLeastPivot) return false;
        if (i == j) least_pivot_ = smaller(least_pivot_, entry);
        l[i * n + j] = i == j ? __builtin_sqrt(entry) : entry / l[j * n + j];
      }
    return true;
  }

  void solve(double* b) const {
    const i64 n = basis_.rank;
    const double* l = factors_;
    for (i64 i = 0; i < n; ++i) {
      for (i64 k = 0; k < i; ++k) b[i] -= l[i * n + k] * b[k];
      b[i] /= l[i * n + i];
    }
    for (i64 i = n - 1; i >= 0; --i) {
      for (i64 k = i + 1; k < n; ++k) b[i] -= l[k * n + i] * b[k];
      b[i] /= l[i * n + i];
    }
  }

  // Each covariate adds its residual on those before it, unless that is rounding alone.
  void orthogonalise() {
    const Covariates& covariates = job_.covariates;
    basis_ = {own_vectors_, own_noise_, 0};
    std::memcpy(own_vectors_, roots_, padded_ * sizeof(double));
    std::memset(own_noise_, 0, covariates.n * sizeof(double));
    add_vector();
    for (i64 c = 0; c < covariates.n; ++c) {
      const double* x = covariates.values + c * padded_;
      double* y = own_vectors_ + basis_.rank * padded_;
      const double before = weigh(covariates.ranks ? to_ranks(x) : x, y);
      find_fit(y);
      if (!finish_residual(y, before, covariates.epsilons[c], true)) continue;
      double* noise = own_noise_ + basis_.rank * covariates.n;
      for (i64 k = 0; k < covariates.n; ++k) noise[k] = -noise_in_fit(k);
      noise[c] += covariates.epsilons[c] * __builtin_sqrt(uncentred_squares(before));
      add_vector();
    }
  }

  // Scales the vector that follows the own basis to length 1, and takes it in.
  void add_vector() {
    double* y = own_vectors_ + basis_.rank * padded_;
    double* noise = own_noise_ + basis_.rank * job_.covariates.n;
    const double scale = 1 / __builtin_sqrt(dot_doubles(y, y, rows_));
    for (i64 r = 0; r < rows_; ++r) y[r] *= scale;
    for (i64 r = rows_; r < padded_; ++r) y[r] = 0;
    for (i64 k = 0; k < job_.covariates.n; ++k) noise[k] *= scale;
    ++basis_.rank;
  }

  // From the numbers of the levels, to twice the weighted ranks among the chosen rows.
  template <class Real>
  const double* to_ranks(const Real* x) {
    double *ranks = ranked_, *of_level = ranked_ + padded_;
    double lowest = __builtin_inf();
    for (i64 r = 0; r < rows_; ++r)
      if (roots_[r] > 0) lowest = smaller<double>(lowest, x[r]);
    std::memset(ranked_, 0, (2 * padded_ + 1) * sizeof(double));
    for (i64 r = 0; r < rows_; ++r)
      if (roots_[r] > 0) of_level[i64(x[r] - lowest)] += job_.weighting.weights[r];
    accumulate_ranks(of_level, rows_ + 1);
    for (i64 r = 0; r < rows_; ++r)
      if (roots_[r] > 0) ranks[r] = of_level[i64(x[r] - lowest)];
    return ranks;
  }

  // Writes x times the roots, scaled so that floats can hold it, and returns its squares.
  template <class Real>
  double weigh(const Real* x, double* y) {
    double squares = weigh_scaled(x, 1, y);
    if (squares > kLeastForFloats && squares < 1 / kLeastForFloats) return squares;
    double peak = 0;
    for (i64 r = 0; r < rows_; ++r)
      if (roots_[r] > 0) peak = larger<double>(peak, __builtin_fabs(x[r]));
    squares = weigh_scaled(x, unit_scale(peak), y);
    if (squares >= kLeastForFloats) return squares;
    const double scale = unit_scale(__builtin_sqrt(squares));  // it varies on very light rows only
    for (i64 r = 0; r < rows_; ++r) y[r] *= scale;
    origin_ *= scale;
    return dot_doubles(y, y, rows_);
  }

  // The heaviest row's value is taken off first, which removes a large offset exactly.
  template <class Real>
  double weigh_scaled(const Real* x, double scale, double* y) {
    const double* roots = roots_;
    const i64* heaviest = job_.weighting.heaviest_first;
    while (!roots[*heaviest]) ++heaviest;
    const double origin = origin_ = job_.weighting.centre ? x[*heaviest] * scale : 0;
    return sum_rows(rows_, [=](i64 r) {
      const F64 root = load<F64>(roots + r);
      const F64 value = root > 0 ? (load_doubles(x + r) * scale - origin) * root : F64{};
      store(y + r, value);
      return value * value;
    });
  }

  // Returns the squares that it explains.
  double find_fit(const double* y) {
    const i64 n = basis_.rank;
    for (i64 i = 0; i < n; ++i) fit_[i] = dot_doubles(y, basis_.vectors + i * padded_, rows_);
    std::memcpy(step_, fit_, n * sizeof(double));
    if (is_factored_) solve(fit_);
    double explained = 0;
    for (i64 i = 0; i < n; ++i) explained += fit_[i] * step_[i];
    return explained;
  }

  // Returns the squares that are left.
  double take_off(const double* fit, double* y) const {
    const i64 n = basis_.rank, stride = padded_;
    const double* vectors = basis_.vectors;
    for (i64 r = 0; r < rows_; r += 16) {
      F64 v[2 * kEight];
      FOR_UNROLLED (int k = 0; k < 2 * kEight; ++k) v[k] = load<F64>(y + r + k * kDoubles);
      for (i64 i = 0; i < n; ++i)
        FOR_UNROLLED (int k = 0; k < 2 * kEight; ++k)
          v[k] -= load<F64>(vectors + i * stride + r + k * kDoubles) * fit[i];
      FOR_UNROLLED (int k = 0; k < 2 * kEight; ++k) store(y + r + k * kDoubles, v[k]);
    }
    for (i64 k = 0; k < n_absent_; ++k) y[absent_[k]] = 0;
    return dot_doubles(y, y, rows_);
  }

  // Takes off the fit that was found, and returns whether more than rounding is left.
  bool finish_residual(double* y, double before, double epsilon, bool refine) {
    const i64 n = basis_.rank;
    sum_ = dot_doubles(y, roots_, rows_);
    double left = take_off(fit_, y);
    if (!refine && left > kSurelyLeft * before) return true;
    for (i64 i = 0; i < n; ++i) step_[i] = dot_doubles(y, basis_.vectors + i * padded_, rows_);
    if (is_factored_) solve(step_);
    left = take_off(step_, y);
    if (left <= kExplained * before) return false;
    if (n < 2) return true;

    const double centred = before - sum_ * sum_ / weight();
    double rounding = epsilon * epsilon * uncentred_squares(before);
    for (i64 k = 0; k < job_.covariates.n; ++k) rounding += noise_in_fit(k) * noise_in_fit(k);
    return left > smaller(kSurelyLeft * centred, kRoundingSteps * kRoundingSteps * rounding);
  }

  // Of the last column, with its origin put back.
  double uncentred_squares(double squares) const {
    return larger(squares + origin_ * (2 * sum_ + origin_ * weight()), 0.0);
  }

  // How far the rounding of one covariate can move the last fit.
  double noise_in_fit(i64 covariate) const {
    double noise = 0;
    for (i64 i = 0; i < basis_.rank; ++i)
      noise += fit_[i] * basis_.noise[i * job_.covariates.n + covariate];
    return noise;
  }

  const Adjustment job_;
  const i64 rows_, padded_, most_;  // the last is the highest rank
  Basis basis_;
  Buffer<i32> absent_;
  i64 n_absent_ = 0;
  Buffer<double> roots_;  // with 0 in the absent rows
  Buffer<double> ranked_, own_vectors_, own_noise_, factors_, fit_, step_;
  bool is_factored_ = false;
  double least_pivot_ = 1;
  double origin_ = 0, sum_ = 0;  // of the last column, and its weighted sum less that origin
};

}  // namespace
}  // namespace kernels
